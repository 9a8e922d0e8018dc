"""Which feeders and periods must be solved as one problem."""

from dataclasses import dataclass

import networkx as nx

from pp_drcc.study.study import Study


@dataclass(frozen=True)
class Group:
    """Feeders that the actions' rows tie together. Other groups do not affect them."""

    feeders: list[int]
    over_time: bool  # whether all periods are one problem too


def list_groups(study: Study) -> list[Group]:
    """Return the groups, in the order of their first feeders."""
    tied: nx.Graph[int] = nx.empty_graph(len(study.grid.feeders))
    over_time: set[int] = set()
    for action in study.actions:
        for link in action.links(study.period_count, study.forecast.hours):
            nx.add_path(tied, link.feeders.tolist())
            if link.over_time:
                over_time.update(link.feeders.tolist())
    groups = sorted(map(sorted, nx.connected_components(tied)))
    return [Group(feeders, not over_time.isdisjoint(feeders)) for feeders in groups]
