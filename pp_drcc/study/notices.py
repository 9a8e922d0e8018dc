"""Warnings about what the net asks for and the schedule will not give."""

import traceback

import numpy as np
from pandapower import pandapowerNet
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from pp_drcc.arrays import Bools
from pp_drcc.errors import listing, warn
from pp_drcc.grid.columns import flags, numbers
from pp_drcc.grid.elements import Elements
from pp_drcc.grid.elements import column as element_column
from pp_drcc.grid.grid import Grid
from pp_drcc.study.prices import Prices
from pp_drcc.study.rules import Rules
from pp_drcc.study.slips import input_hints
from pp_drcc.study.study import Study
from pp_drcc.uncertainty.profiles import Forecast

_POWER_BOUNDS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_OTHER_COST_TERMS = ("cp0_eur", "cp2_eur_per_mw2", "cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")
_NO_BOUND = 1e8  # converters write 1e9 for "none"
_TAP_CONTROLLERS = (DiscreteTapControl, ContinuousTapControl)
_EQUAL_PHASES_MVA = 1e-9  # thirds of one power differ by rounding


def warn_of_study(net: pandapowerNet, study: Study) -> None:
    """Give all warnings about a study's inputs."""
    _warn_of_ignored(net, study.grid)
    warn_of_controllers(net, run_control=False)
    _warn_of_unequal_phases(net, study.grid)
    _warn_of_unserved(net, study.grid, study.forecast)
    _warn_of_prices(study.grid, study.forecast, study.prices, study.rules)
    for hint in input_hints(study):
        warn(hint)


def warn_of_controllers(net: pandapowerNet, run_control: bool) -> None:
    """Warn of the controllers in service that will not act. Under `run_control`, pandapower's tap controllers do."""
    idle = flags(net, "controller", "in_service")
    if not idle.any():
        return
    if run_control:  # a subclass may control in another way
        idle &= np.array([type(controller) not in _TAP_CONTROLLERS for controller in net.controller["object"]], bool)
    if not idle.any() or _in_control_loop():
        return
    controllers = net.controller["object"][idle]
    kinds = listing(dict.fromkeys(type(controller).__name__ for controller in controllers))
    taps = "Only DiscreteTapControl and ContinuousTapControl act under run_control=True."
    if not run_control:
        taps = "Pass run_control=True to let DiscreteTapControl and ContinuousTapControl act in every sample."
    warn(
        f"controller {listing(controllers.index)} ({kinds}): not run, so limits may be passed once they act. {taps} "
        "pandapower.control.run_control(net, run=drcc_opf) runs controllers of any kind, at the forecast. "
        "Set in_service to False to leave one out."
    )


def _in_control_loop() -> bool:
    """Say whether pandapower's `run_control`, which `run_timeseries` uses too, is among the callers.

    The keywords that it passes would not tell, since users often wrap the call in a function that drops them.
    """
    callers = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(None))
    return "pandapower.control.run_control" in callers


def warn_of_uncontrollable_cuts(net: pandapowerNet, elements: Elements, cut: Bools) -> None:
    """Warn where `cut` (elements,) takes from an element that the user seems to have meant to spare.

    pandapower fills in `controllable` False by itself, so that is a choice only beside a True in the same table.
    An element that was given a largest ratio may be cut by that much, whatever its mark.
    """
    mark = element_column(net, "controllable")
    for table, verb, ratio in (("load", "shed", "max_shed_ratio"), ("sgen", "curtailed", "max_curtailment_ratio")):
        mine = (elements.table == table) & elements.in_service
        unasked = mine & cut & (mark == 0) & np.isnan(element_column(net, ratio))
        if unasked.any() and (mark[mine] > 0).any():
            warn(
                f"{table} {listing(elements.index[unasked])}: {verb} although controllable is False. That column "
                f"does not decide what is cut. Set {ratio} to 0 to protect an element, or to 1 to allow the cut."
            )


def _warn_of_unequal_phases(net: pandapowerNet, grid: Grid) -> None:
    """Warn of asymmetric elements that are in fact asymmetric, since the power flow is balanced."""
    found = []
    for table in ("asymmetric_load", "asymmetric_sgen"):
        if not len(net[table].index):
            continue
        phases = [numbers(net, table, f"p_{phase}_mw") + 1j * numbers(net, table, f"q_{phase}_mvar") for phase in "abc"]
        spread = np.abs(np.diff(phases, axis=0)).max(axis=0) * np.abs(numbers(net, table, "scaling"))
        unequal = (spread > _EQUAL_PHASES_MVA) & flags(net, table, "in_service") & _is_supplied(net, grid, table)
        if unequal.any():
            found.append(f"{table} {listing(net[table].index[unequal], 4)}")
    if found:
        warn(
            f"{'; '.join(found)}: the phases are unequal, and only their sum is checked, so a single phase may pass "
            "a limit. If the net has zero-sequence data, run pandapower.runpp_3ph on result.apply(net) to see each "
            "phase, and narrow the limits by the difference."
        )


def _warn_of_ignored(net: pandapowerNet, grid: Grid) -> None:
    """Warn, once, of all costs and bounds in the net that the model does not honour."""
    found = []

    def note(table: str, column: str, where: Bools) -> None:
        if where.any():
            found.append(f"{column} of {table} {listing(net[table].index[where], 4)}")

    def given(table: str, column: str) -> Bools:
        return np.asarray(np.abs(numbers(net, table, column)) < _NO_BOUND)

    sources = {table: flags(net, table, "in_service") & _is_supplied(net, grid, table) for table in ("ext_grid", "gen")}
    for column in _POWER_BOUNDS:
        for table, running in sources.items():
            note(table, column, given(table, column) & running)
    for table in ("load", "sgen"):
        note(table, "min_p_mw", numbers(net, table, "min_p_mw") > 0)
        forecast = numbers(net, table, "p_mw") * numbers(net, table, "scaling")
        note(table, "max_p_mw", numbers(net, table, "max_p_mw") < forecast - 1e-9)
    for table in ("load", "storage"):
        for column in _POWER_BOUNDS[2:]:
            note(table, column, flags(net, table, "controllable") & (np.abs(numbers(net, table, column)) > 0))
    note("sgen", "reactive_capability_curve", flags(net, "sgen", "reactive_capability_curve"))
    note("switch", "in_ka", given("switch", "in_ka"))
    if len(net.poly_cost.index):
        slacks = {feeder.slack for feeder in grid.feeders}
        at_slack = np.array([key in slacks for key in zip(net.poly_cost.et, net.poly_cost.element, strict=True)])
        note("poly_cost", "cp1_eur_per_mw", ~at_slack & flags(net, "poly_cost", "cp1_eur_per_mw"))
        for column in _OTHER_COST_TERMS:
            note("poly_cost", column, flags(net, "poly_cost", column))
    if len(net.pwl_cost.index):
        note("pwl_cost", "points", net.pwl_cost["points"].notna().to_numpy())
    if found:
        warn(
            f"Not honoured: {'; '.join(found)}. The costs are a slack's linear poly_cost, the price arguments, "
            "shed_price_per_mwh and curtailment_price_per_mwh; max_shed_ratio and max_curtailment_ratio bound "
            "the actions. Drop the others, or set them to NaN, to end this warning."
        )


def _warn_of_unserved(net: pandapowerNet, grid: Grid, forecast: Forecast) -> None:
    """Warn of demand in service that no slack reaches."""
    elements = grid.elements
    cut_off = (elements.table == "load") & elements.in_service & ~grid.supplied
    parts = []
    if cut_off.any():
        peak_mw = forecast.power.real[:, cut_off].sum(axis=1).max()
        parts.append(f"load {listing(elements.index[cut_off])} (up to {peak_mw:.4g} MW; see result.unserved_mw)")
    for table in ("asymmetric_load", "motor", "ward"):
        if len(net[table].index) and (dark := flags(net, table, "in_service") & ~_is_supplied(net, grid, table)).any():
            parts.append(f"{table} {listing(net[table].index[dark])}")
    if parts:
        warn(
            f"Unserved, because no slack is connected: {'; '.join(parts)}. Close the switch or put the line or "
            "bus in service to supply it, or set its in_service to False."
        )


def _is_supplied(net: pandapowerNet, grid: Grid, table: str) -> Bools:
    """Return the rows of `table` whose bus a slack reaches."""
    live = net.bus.index.to_numpy(np.int64)[np.concatenate([feeder.buses for feeder in grid.feeders])]
    return np.isin(numbers(net, table, "bus"), live)


def _warn_of_prices(grid: Grid, forecast: Forecast, prices: Prices, rules: Rules) -> None:
    """Warn where shedding is cheaper than buying."""
    for number, feeder in enumerate(grid.feeders):
        loads = feeder.members[(grid.elements.table[feeder.members] == "load") & (rules.max_ratio[feeder.members] > 0)]
        shed = np.where(np.isnan(rules.price[loads]), prices.shed[:, None], rules.price[loads])
        dearer = prices.buy[:, number, None] > shed
        if dearer.any():
            cheap, when = grid.elements.index[loads[dearer.any(axis=0)]], np.flatnonzero(dearer.any(axis=1))
            warn(
                f"The buy price is above the shed price of load {listing(cheap)} in period "
                f"{listing(forecast.periods[when], 4)}, so load is shed for money alone. "
                "Raise shed_price or shed_price_per_mwh if that is not meant."
            )
            return
