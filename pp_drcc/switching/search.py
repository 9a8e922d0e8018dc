"""The search for the cheapest radial layout: screen many, and solve few."""

from collections.abc import Callable

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools
from pp_drcc.switching.conditions import Conditions
from pp_drcc.switching.descent import Descent
from pp_drcc.switching.exchanges import all_layouts
from pp_drcc.switching.fixed_loops import radial_equivalent
from pp_drcc.switching.network import read_network
from pp_drcc.switching.screening import Screen
from pp_drcc.switching.starts import starting_layouts
from pp_drcc.switching.switchgear import Switchgear
from pp_drcc.switching.topology import Layout, Topology

_FEW_LAYOUTS = 16  # a net with no more radial layouts has them all solved
_MOST_SOLVES = 10  # on any other net, its own layout included
_SHORTLIST = 30  # layouts that are screened again, on more periods and with more passes
_SAME_COST = 1e-7  # relative: two solves that differ by less are a tie


def best_layout(
    net: pandapowerNet,
    switchgear: Switchgear,
    conditions: Conditions,
    cost: Callable[[Bools], float],
    out_of_time: Callable[[], bool],
) -> Bools:
    """Return which devices to close, so that none lies on a loop and every bus is supplied that can be.

    Of the layouts that were solved, this has the least cost plus operation prices, and of equal ones the fewest
    operations. If none has a schedule, it is the one that screens best. The net's own layout is solved first if
    it qualifies. The search proves no optimum.

    Args:
        net: One that has passed `check_net`. It is left untouched.
        switchgear: Its devices.
        conditions: What the screening may know.
        cost: The full solve of a layout, without operation prices; infinite if it has no schedule. It is called
            at most once for a layout, and always for the one returned.
        out_of_time: Once this is true, the search ends with what it has.
    """
    topology = Topology(radial_equivalent(read_network(net, switchgear, conditions.elements)), switchgear)
    starts = starting_layouts(topology)
    solved: dict[bytes, tuple[float, Bools]] = {}

    def solve(layout: Layout) -> Bools:
        closed = topology.device_states(layout)
        if closed.tobytes() not in solved:
            solved[closed.tobytes()] = cost(closed.copy()) + switchgear.price[closed != switchgear.closed].sum(), closed
        return closed

    if topology.own in starts:
        solve(topology.own)
    first, *others = _candidates(topology, conditions, starts, out_of_time)
    if not (out_of_time() and any(np.isfinite(total) for total, _ in solved.values())):
        solve(first)
    for layout in others:
        if out_of_time():
            break
        solve(layout)

    least = min(total for total, _ in solved.values())
    if np.isinf(least):
        return topology.device_states(first)
    cheapest = [closed for total, closed in solved.values() if total <= least + _SAME_COST * abs(least)]
    return min(cheapest, key=lambda closed: np.count_nonzero(closed != switchgear.closed))


def _candidates(
    topology: Topology, conditions: Conditions, starts: list[Layout], out_of_time: Callable[[], bool]
) -> list[Layout]:
    """Return the layouts that are worth a solve, the most promising first."""
    closer = Screen(topology, conditions, periods=8, passes=6)
    layouts = all_layouts(topology, starts, _FEW_LAYOUTS)
    if layouts is not None:
        return _rank(topology, closer, layouts, out_of_time)

    screen = Screen(topology, conditions, periods=4, passes=2)
    descent = Descent(topology, screen, out_of_time)
    descent.search(starts)
    ranked = _rank(topology, closer, descent.shortlist(_SHORTLIST), out_of_time)
    if topology.own in starts and topology.own not in ranked[:_MOST_SOLVES]:
        return ranked[: _MOST_SOLVES - 1]
    return ranked[:_MOST_SOLVES]


def _rank(topology: Topology, screen: Screen, layouts: list[Layout], out_of_time: Callable[[], bool]) -> list[Layout]:
    """Sort layouts by their screening. Those that the time does not allow for stay behind, in their order."""
    costs: dict[Layout, float] = {}
    for layout in layouts:
        if out_of_time():
            break
        costs[layout] = screen.cost(layout, topology.areas(layout) or [])
    return sorted(layouts, key=lambda layout: costs.get(layout, np.inf))
