"""Putting a result on the net, after its power flow has been confirmed."""

import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.errors import NotConvergedError
from pp_drcc.grid.internals import run_power_flow, set_taps, stand_in
from pp_drcc.results.phase_tables import phase_tables
from pp_drcc.results.result import Result


def write_results(net: pandapowerNet, result: Result) -> None:
    """Fill `net.res_*` with the last period, all in one step, so that an interruption leaves the old tables."""
    last = len(result.periods) - 1
    twin, check = stand_in(net), result._checks[last]
    result._setpoints.impose(twin, result._grid.elements, last)
    set_taps(twin, check.controlled_taps)
    fresh = phase_tables(twin, check.voltage) if result.unbalanced else _runpp_tables(net, twin, result, last)
    if fresh is None:
        judge = "The whole three-phase circuit" if result.unbalanced else "pandapower's runpp"
        remedy = "Look for extreme impedances with pandapower.diagnostic."
        if result.formulation == "paper":
            remedy = "The paper's linear model accepts schedules that the grid cannot carry; use formulation='ac'."
        error = NotConvergedError(
            f"{judge} does not confirm the power flow of the schedule in period {result.periods[last]}. {remedy}"
        )
        error.periods = (result.periods[last],)
        raise error
    cost = float(result._costs[last])
    tables = result.tables()
    for stale in [name for name in net if name.startswith("res_drcc_") and name not in tables]:
        del net[stale]
    dict.update(net, fresh | tables | {"res_cost": cost, "converged": True, "OPF_converged": True})


def _runpp_tables(
    net: pandapowerNet, twin: pandapowerNet, result: Result, period: int
) -> dict[str, pd.DataFrame] | None:
    if not run_power_flow(twin, result._checks[period].voltage):
        return None
    price = result._marginal_price(period)
    twin.res_bus["lam_p"], twin.res_bus["lam_q"] = price.real, price.imag
    return {name: table for name, table in twin.items() if name.startswith("res_") and table is not net.get(name)}
