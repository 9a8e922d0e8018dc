"""Local search over branch exchanges, on screened costs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_drcc.switching.exchanges import loop_branches, loop_of
from pp_drcc.switching.screening import Screen
from pp_drcc.switching.topology import Area, Layout, Topology

_PATIENCE = 2  # steps without gain before an open point stops moving: along a loop the cost has about one valley
_KICK = 3  # random exchanges that lead out of a local optimum
_IDLE_KICKS = 20  # in a row without gain end the search
# In the units of `Screen.work`, of which a core does some 150,000 a second.
_KICK_WORK = 500_000  # no kick starts after this
_MOST_WORK = 5_000_000  # even a descent ends here


@dataclass(frozen=True)
class _Point:
    layout: Layout
    areas: list[Area]
    cost: float


class Descent:
    """Screens layouts, and keeps the cost of each."""

    def __init__(self, topology: Topology, screen: Screen, out_of_time: Callable[[], bool]) -> None:
        self._topology, self._screen, self._out_of_time = topology, screen, out_of_time
        self._settled: set[tuple[int, tuple[bytes, ...]]] = set()  # a branch and its areas, where no exchange gains
        self._costs: dict[Layout, float] = {}
        self._optima: list[Layout] = []  # where each descent ended

    def search(self, starts: list[Layout]) -> None:
        """Descend from each start. Then kick the best layout and descend again, while that gains."""
        best = min((self._descend(self._point(start)) for start in starts), key=lambda point: point.cost)
        generator, idle = np.random.default_rng(0), 0
        while idle < _IDLE_KICKS and not self._must_stop(_KICK_WORK):
            found = self._descend(self._kick(best, generator))
            idle += 1
            if self._gains(found, best):
                best, idle = found, 0

    def shortlist(self, count: int) -> list[Layout]:
        """Return the best layouts, best first. Those all resemble each other, so a third are other local optima."""
        optima = sorted(dict.fromkeys(self._optima), key=self._costs.__getitem__)[: count // 3]
        chosen = list(dict.fromkeys(optima + sorted(self._costs, key=self._costs.__getitem__)))[:count]
        return sorted(chosen, key=self._costs.__getitem__)

    def _must_stop(self, most_work: int) -> bool:
        return self._screen.work > most_work or self._out_of_time()

    def _gains(self, new: _Point, old: _Point) -> bool:
        return new.cost < old.cost - self._screen.tie / 2

    def _point(self, layout: Layout) -> _Point:
        areas = self._topology.areas(layout)
        assert areas is not None, "every start is radial"
        return _Point(layout, areas, self._costs.setdefault(layout, self._screen.cost(layout, areas)))

    def _descend(self, point: _Point) -> _Point:
        before = None
        while point is not before:
            before = point
            for branch in list(loop_branches(self._topology, point.layout, point.areas)):
                if self._must_stop(_MOST_WORK):
                    break
                point = self._best_on_loop(point, branch)
        self._optima.append(point.layout)
        return point

    def _best_on_loop(self, point: _Point, branch: int) -> _Point:
        touched = self._touched(point, branch)
        snapshot = branch, tuple(area.fingerprint for area in touched)
        if snapshot in self._settled:
            return point
        loop = loop_of(self._topology, point.layout, touched, branch)
        best = point
        for side in ([loop.alone], *loop.sides):
            lowest, idle = point, 0
            for layout in side:
                trial = self._exchange(point, touched, layout)
                if trial is None:
                    continue
                if self._gains(trial, lowest):
                    lowest, idle = trial, 0
                elif self._gains(lowest, trial):
                    idle += 1
                if idle == _PATIENCE:
                    break
            if self._gains(lowest, best):
                best = lowest
        if best is point:
            self._settled.add(snapshot)
        return best

    def _kick(self, point: _Point, generator: np.random.Generator) -> _Point:
        for _ in range(_KICK):
            branches = list(loop_branches(self._topology, point.layout, point.areas))
            if not branches:
                break
            branch = branches[generator.integers(len(branches))]
            touched = self._touched(point, branch)
            layouts = loop_of(self._topology, point.layout, touched, branch).layouts()
            point = self._exchange(point, touched, layouts[generator.integers(len(layouts))]) or point
        return point

    def _touched(self, point: _Point, branch: int) -> list[Area]:
        return [area for area in point.areas if any(node in area.position for node in self._topology.ends[branch])]

    def _exchange(self, point: _Point, touched: list[Area], layout: Layout) -> _Point | None:
        """Screen a layout that differs from the point's only within `touched`. Return None unless it is radial."""
        changed = self._topology.areas(layout, touched)
        if changed is None:
            return None
        by_slack = {area.slack: area for area in changed}
        areas = [by_slack.get(area.slack, area) for area in point.areas]
        if layout not in self._costs:
            self._costs[layout] = self._screen.cost(layout, areas)
        return _Point(layout, areas, self._costs[layout])
