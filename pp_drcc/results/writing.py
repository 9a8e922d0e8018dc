"""Putting a result on the net, after `runpp` itself has confirmed it."""

from pandapower import pandapowerNet

from pp_drcc.errors import NotConvergedError
from pp_drcc.grid.internals import run_power_flow, stand_in
from pp_drcc.results.result import Result


def write_results(net: pandapowerNet, result: Result) -> None:
    """Fill `net.res_*` with the last period, all in one step, so that an interruption leaves the old tables."""
    last = len(result.periods) - 1
    twin = stand_in(net)
    result._setpoints.impose(twin, result._grid.elements, last)
    check = result._checks[last]
    if not run_power_flow(twin, check.voltage, check.controlled_taps):
        error = NotConvergedError(
            f"pandapower's runpp does not confirm the power flow of the schedule in period {result.periods[last]}. "
            + (
                "The paper's linear model accepts schedules that the grid cannot carry; use formulation='ac'."
                if result.formulation == "paper"
                else "Look for extreme impedances with pandapower.diagnostic."
            )
        )
        error.periods = (result.periods[last],)
        raise error
    price = result._marginal_price(last)
    twin.res_bus["lam_p"], twin.res_bus["lam_q"] = price.real, price.imag
    fresh = {name: table for name, table in twin.items() if name.startswith("res_") and table is not net.get(name)}
    cost = float(result._costs[last])
    dict.update(net, fresh | result.tables() | {"res_cost": cost, "converged": True, "OPF_converged": True})
