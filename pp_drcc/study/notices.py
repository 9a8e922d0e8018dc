"""Warnings about what the net asks for and the schedule will not give."""

import traceback

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.actions.redispatch import UNIT_TABLES, Redispatch, could_run
from pp_drcc.arrays import Bools
from pp_drcc.errors import listing, warn
from pp_drcc.flow.controllers.reading import is_followed
from pp_drcc.flow.feeder import Grid
from pp_drcc.grid.columns import flags, numbers, texts
from pp_drcc.grid.conductors import unbalanced_rows
from pp_drcc.grid.elements import Elements
from pp_drcc.grid.inverter_curves import has_qv_curve
from pp_drcc.grid.pf_options import honoured_options
from pp_drcc.study.options import Options
from pp_drcc.study.plausibility import input_hints
from pp_drcc.study.study import Study

_POWER_BOUNDS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_OTHER_COST_TERMS = ("cp0_eur", "cp2_eur_per_mw2", "cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")
_NO_BOUND = 1e8  # converters write 1e9 for "none"


def warn_of_inputs(net: pandapowerNet, study: Study, options: Options) -> None:
    """Give the warnings about a study's inputs that hold whatever the layout."""
    options.warn_of_large_epsilon()
    _warn_of_ignored(net, study)
    warn_of_controllers(net, options.run_control)
    _warn_of_unequal_phases(net, study.grid)
    _warn_of_prices(study)
    for hint in input_hints(study):
        warn(hint)


def warn_of_controllers(net: pandapowerNet, run_control: bool) -> None:
    """Warn of the controllers in service that will not act. Under `run_control`, pandapower's tap controllers do."""
    idle = flags(net, "controller", "in_service")
    if idle.any() and run_control:
        idle &= np.array([not (is_followed(own) or has_qv_curve(own)) for own in net.controller["object"]], bool)
    if not idle.any() or _in_control_loop():
        return
    controllers = net.controller["object"][idle]
    kinds = listing(dict.fromkeys(type(controller).__name__ for controller in controllers))
    taps = "Only DiscreteTapControl and ContinuousTapControl act under run_control=True, and a DERController"
    taps += " with a Q(V) curve and no pqv_area."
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
    mark = elements.numbers(net, "controllable")
    for table, verb, ratio in (
        (kind.table, kind.cut.verb, kind.cut.ratio_column) for kind in elements.kinds if kind.cut
    ):
        mine = (elements.table == table) & elements.in_service
        unasked = mine & cut & (mark == 0) & np.isnan(elements.numbers(net, ratio))
        if unasked.any() and (mark[mine] > 0).any():
            warn(
                f"{table} {listing(elements.index[unasked])}: {verb} although controllable is False. That column "
                f"does not decide what is cut. Set {ratio} to 0 to protect an element, or to 1 to allow the cut."
            )


def _warn_of_unequal_phases(net: pandapowerNet, grid: Grid) -> None:
    """Warn of what only an unbalanced flow would honour."""
    if grid.monitored.unbalanced:
        return
    if found := [f"{table} {listing(index, 4)}" for table, index in unbalanced_rows(net).items()]:
        warn(
            f"{'; '.join(found)}: the phases are unequal, and only their sum is checked, so a single phase may pass "
            "a limit. Pass unbalanced=True to keep the limits on each phase."
        )


def _warn_of_ignored(net: pandapowerNet, study: Study) -> None:
    """Warn, once, of all costs and bounds in the net that the model does not honour."""
    grid, found = study.grid, []
    units = {grid.elements.labels[k] for k in np.flatnonzero(study.policy.order == Redispatch.order)}

    def redispatched(table: str, column: str) -> Bools:
        """Return the rows whose bound or cost on active power is a redispatched unit's."""
        if not units or "q_" in column or column.startswith("cq"):
            return np.zeros(len(net[table].index), bool)
        if table.endswith("_cost"):
            labels = np.char.add(np.char.add(texts(net, table, "et"), "."), texts(net, table, "element"))
            return np.isin(labels, list(units)) & (texts(net, table, "power_type") != "q")
        return np.array([f"{table}.{index}" in units for index in net[table].index], bool) & column.endswith("_p_mw")

    def note(table: str, column: str, where: Bools) -> None:
        where = where & ~redispatched(table, column)
        if where.any():
            found.append(f"{column} of {table} {listing(net[table].index[where], 4)}")

    def given(table: str, column: str) -> Bools:
        return np.asarray(np.abs(numbers(net, table, column)) < _NO_BOUND)

    sources = {table: flags(net, table, "in_service") & _is_supplied(net, grid, table) for table in ("ext_grid", "gen")}
    import_limited, export_limited = (np.isfinite(study.exchange[:, side]).any() for side in (1, 0))
    honoured = {"max_p_mw": import_limited, "min_p_mw": export_limited}  # or replaced by the user's own
    q_enforced = bool(honoured_options(net).get("enforce_q_lims"))
    for column in _POWER_BOUNDS:
        for table, running in sources.items():
            is_slack = flags(net, table, "slack") | (table == "ext_grid")
            as_runpp = ~is_slack & (column in _POWER_BOUNDS[2:] and q_enforced)
            note(table, column, given(table, column) & running & ~as_runpp & ~(is_slack & honoured.get(column, False)))
    ways = ""
    if any(part.startswith(("min_p_mw", "max_p_mw")) for part in found):
        ways += " max_import_mw='net' and max_export_mw='net' honour a slack's max_p_mw and min_p_mw."
    if not units and any(could_run(net, own).any() for own in UNIT_TABLES):
        ways += " redispatch=True honours the costs and bounds of controllable gens and sgens."
    holding = sources["gen"] & ~flags(net, "gen", "slack") & (not q_enforced)
    curved = flags(net, "gen", "reactive_capability_curve")
    note("gen", "reactive_capability_curve", holding & curved)
    if (holding & (curved | given("gen", "min_q_mvar") | given("gen", "max_q_mvar"))).any():
        ways += " To honour a gen's reactive limits: pandapower.set_user_pf_options(net, enforce_q_lims=True)."
    for table in ("load", "sgen"):
        capped = study.policy.order[grid.elements.table == table] == "cap"
        note(table, "min_p_mw", (numbers(net, table, "min_p_mw") > 0) & ~capped)
        forecast = numbers(net, table, "p_mw") * numbers(net, table, "scaling")
        note(table, "max_p_mw", numbers(net, table, "max_p_mw") < forecast - 1e-9)
    for table in ("load", "storage"):
        for column in _POWER_BOUNDS[2:]:
            note(table, column, flags(net, table, "controllable") & (np.abs(numbers(net, table, column)) > 0))
    note("sgen", "reactive_capability_curve", flags(net, "sgen", "reactive_capability_curve"))
    note("switch", "in_ka", given("switch", "in_ka"))
    if len(net.poly_cost.index):
        slacks = {slack for feeder in grid.feeders for slack in feeder.slacks}
        at_slack = np.array([key in slacks for key in zip(net.poly_cost.et, net.poly_cost.element, strict=True)])
        note("poly_cost", "cp1_eur_per_mw", ~at_slack & flags(net, "poly_cost", "cp1_eur_per_mw"))
        for column in _OTHER_COST_TERMS:
            note("poly_cost", column, flags(net, "poly_cost", column))
    if len(net.pwl_cost.index):
        note("pwl_cost", "points", net.pwl_cost["points"].notna().to_numpy())
    if study.policy.paper:
        for table in ("trafo", "trafo3w", "shunt", "switch", "line"):
            note(table, "controllable", flags(net, table, "controllable"))
    if found:
        warn(
            f"Not honoured: {'; '.join(found)}.{ways} "
            "The costs are a slack's linear poly_cost, the price arguments, "
            "shed_price_per_mwh and curtailment_price_per_mwh; max_shed_ratio and max_curtailment_ratio bound "
            "the actions. Drop the others, or set them to NaN, to end this warning."
        )


def warn_of_unserved(net: pandapowerNet, study: Study) -> None:
    """Warn of demand in service that no slack reaches."""
    grid, forecast, elements = study.grid, study.forecast, study.grid.elements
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


def _warn_of_prices(study: Study) -> None:
    """Warn where shedding is cheaper than buying."""
    grid, forecast, prices, policy = study.grid, study.forecast, study.prices, study.policy
    for feeder in grid.feeders:
        loads = feeder.members[grid.elements.is_load[feeder.members] & (policy.max_ratio[feeder.members] > 0)]
        shed = np.where(np.isnan(policy.price[loads]), prices.shed[:, None], policy.price[loads])
        dearer = prices.buy[:, study.slacks_of(feeder)].max(axis=1, keepdims=True) > shed
        if dearer.any():
            cheap, when = grid.elements.index[loads[dearer.any(axis=0)]], np.flatnonzero(dearer.any(axis=1))
            warn(
                f"The buy price is above the shed price of load {listing(cheap)} in period "
                f"{listing(forecast.periods[when], 4)}, so load is shed for money alone. "
                "Raise shed_price or shed_price_per_mwh if that is not meant."
            )
            return
