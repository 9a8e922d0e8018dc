"""One warning for all costs and bounds in the net that the model does not honour."""

from collections.abc import Iterator

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.actions.envelope import Envelope
from pp_drcc.actions.redispatch import UNIT_TABLES, Redispatch, could_run
from pp_drcc.arrays import Bools
from pp_drcc.errors import listing, warn
from pp_drcc.flow.feeder import Grid
from pp_drcc.grid.columns import flags, numbers, texts
from pp_drcc.grid.kinds import CURTAILED, kinds_with
from pp_drcc.grid.pf_options import honoured_options
from pp_drcc.study.study import Study

_P_BOUNDS, _Q_BOUNDS = ("min_p_mw", "max_p_mw"), ("min_q_mvar", "max_q_mvar")
_P_COSTS, _Q_COSTS = ("cp0_eur", "cp2_eur_per_mw2"), ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")
_NO_BOUND = 1e8  # converters write 1e9 for "none"

Ignored = Iterator[tuple[str, str, Bools]]  # a table, a column, and its rows


def warn_of_ignored(net: pandapowerNet, study: Study) -> None:
    """Name them, with the ways to have some honoured."""
    of_sources = [own for own in _of_sources(net, study) if own[2].any()]
    ignored = [*of_sources, *_of_elements(net, study), *_of_costs(net, study), *_of_devices(net, study)]
    found = [
        f"{column} of {table} {listing(net[table].index[rows], 4)}" for table, column, rows in ignored if rows.any()
    ]
    if not found:
        return
    ways = ""
    if any(column in _P_BOUNDS for _, column, _ in of_sources):
        ways += " max_import_mw='net' and max_export_mw='net' honour a slack's max_p_mw and min_p_mw."
    if Redispatch.order not in study.policy.order and any(could_run(net, table).any() for table in UNIT_TABLES):
        ways += " redispatch=True honours the costs and bounds of controllable gens and sgens."
    if any(column.endswith("port_mw") and rows.any() for _, column, rows in ignored):
        ways += " An envelope is for a load with max_export_mw or max_import_mw; model a battery's site as one."
    if not study.grid.monitored.unbalanced and any("asymmetric" in table and rows.any() for table, _, rows in ignored):
        ways += " Asymmetric elements need unbalanced=True."
    of_gens = (rows for table, column, rows in of_sources if table == "gen" and column not in _P_BOUNDS)
    if any((rows & ~flags(net, "gen", "slack")).any() for rows in of_gens):
        ways += " To honour a gen's reactive limits: pandapower.set_user_pf_options(net, enforce_q_lims=True)."
    warn(
        f"Not honoured: {'; '.join(found)}.{ways} The costs are a slack's linear poly_cost, the price arguments, "
        "shed_price_per_mwh and curtailment_price_per_mwh; max_shed_ratio and max_curtailment_ratio bound "
        "the actions. Drop the others, or set them to NaN, to end this warning."
    )


def is_supplied(net: pandapowerNet, grid: Grid, table: str) -> Bools:
    """Return the rows of `table` whose bus a slack reaches."""
    live = net.bus.index.to_numpy(np.int64)[np.concatenate([feeder.buses for feeder in grid.feeders])]
    return np.isin(numbers(net, table, "bus"), live)


def _given(net: pandapowerNet, table: str, column: str) -> Bools:
    return np.asarray(np.abs(numbers(net, table, column)) < _NO_BOUND)


def _is_unit(net: pandapowerNet, study: Study, table: str) -> Bools:
    """Return the rows of `table` that are redispatched."""
    elements = study.grid.elements
    return np.isin(
        net[table].index, elements.index[(elements.table == table) & (study.policy.order == Redispatch.order)]
    )


def _of_sources(net: pandapowerNet, study: Study) -> Ignored:
    limited = {column: np.isfinite(study.exchange[:, side]).any() for side, column in enumerate(_P_BOUNDS)}
    q_enforced = bool(honoured_options(net).get("enforce_q_lims"))
    running = {
        table: flags(net, table, "in_service") & is_supplied(net, study.grid, table) for table in ("ext_grid", "gen")
    }
    is_slack = {table: flags(net, table, "slack") | (table == "ext_grid") for table in running}
    for column in (*_P_BOUNDS, *_Q_BOUNDS):
        for table, slack in is_slack.items():
            if (given := _given(net, table, column) & running[table]).any():
                # A slack's bound is honoured, or replaced by the user's own limit on the exchange.
                honoured = (
                    _is_unit(net, study, table) | slack & limited[column]
                    if column in _P_BOUNDS
                    else ~slack & q_enforced
                )
                yield table, column, given & ~honoured
    holding = running["gen"] & ~is_slack["gen"] & (not q_enforced)
    yield "gen", "reactive_capability_curve", holding & flags(net, "gen", "reactive_capability_curve")


def _of_elements(net: pandapowerNet, study: Study) -> Ignored:
    elements = study.grid.elements
    for table in (kind.table for kind in elements.kinds if kind.cut):
        mine = elements.table == table
        order, forecast = study.policy.order[mine], (elements.nominal.real * elements.scaling)[mine]
        yield table, "min_p_mw", (numbers(net, table, "min_p_mw") > 0) & (order != "cap") & (order != Redispatch.order)
        yield table, "max_p_mw", (numbers(net, table, "max_p_mw") < forecast - 1e-9) & (order != Redispatch.order)
    sites = study.policy.order == Envelope.order
    for table in ("load", "storage"):
        for column in _Q_BOUNDS:
            yield table, column, flags(net, table, "controllable") & (np.abs(numbers(net, table, column)) > 0)
    for kind in dict.fromkeys([*elements.kinds, *kinds_with(unbalanced=True)]):
        present, is_read = net[kind.table].columns, kind in elements.kinds
        is_site = np.isin(net[kind.table].index, elements.index[(elements.table == kind.table) & sites])
        for column in present.intersection(["max_export_mw", "max_import_mw", "min_import_mw"]):
            yield kind.table, column, _given(net, kind.table, column) & ~is_site
        for column in present.intersection([] if is_read and kind.cut is CURTAILED else ["volt_var", "volt_watt"]):
            yield kind.table, column, texts(net, kind.table, column) != ""
    yield "sgen", "reactive_capability_curve", flags(net, "sgen", "reactive_capability_curve")
    yield "switch", "in_ka", _given(net, "switch", "in_ka")


def _of_costs(net: pandapowerNet, study: Study) -> Ignored:
    elements = study.grid.elements
    units = [elements.labels[unit] for unit in np.flatnonzero(study.policy.order == Redispatch.order)]

    def concerns(table: str, labels: list[str]) -> Bools:
        own = [
            f"{kind}.{index}" for kind, index in zip(texts(net, table, "et"), texts(net, table, "element"), strict=True)
        ]
        return np.asarray(np.isin(own, labels) & (texts(net, table, "power_type") != "q"))

    if len(net.poly_cost.index):
        slacks = [f"{table}.{index}" for feeder in study.grid.feeders for table, index in feeder.slacks]
        honoured = {"cp1_eur_per_mw": slacks + units} | dict.fromkeys(_P_COSTS, units)
        for column in ("cp1_eur_per_mw", *_P_COSTS, *_Q_COSTS):
            if (given := flags(net, "poly_cost", column)).any():
                yield "poly_cost", column, given & ~concerns("poly_cost", honoured.get(column, []))
    if len(net.pwl_cost.index):
        yield "pwl_cost", "points", net.pwl_cost["points"].notna().to_numpy() & ~concerns("pwl_cost", units)


def _of_devices(net: pandapowerNet, study: Study) -> Ignored:
    for table in ("trafo", "trafo3w", "shunt", "switch", "line") if study.policy.paper else ():
        yield table, "controllable", flags(net, table, "controllable")
