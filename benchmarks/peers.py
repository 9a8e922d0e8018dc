"""Other tools, set up for the same job."""

import copy
from collections.abc import Callable

import cvxpy as cp
import numpy as np
import pandapower as pp
import pandas as pd
from power_grid_model import PowerGridModel, initialize_array
from power_grid_model_io.converters import PandaPowerConverter

import pp_drcc

NO_RATING_KA = 1000  # converted cases give an unrated line 99,999 kA


def runopp(net: pp.pandapowerNet) -> Callable[[], None]:
    """Return pandapower's deterministic AC OPF with every load and sgen controllable, at our default prices."""
    net = copy.deepcopy(net)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    for table in (net.load, net.sgen):
        table[["p_mw", "q_mvar"]] = table[["p_mw", "q_mvar"]].mul(table.scaling, axis=0)
        table["scaling"], table["controllable"] = 1.0, True
        table["min_p_mw"], table["max_p_mw"] = 0.0, table.p_mw
        table["min_q_mvar"], table["max_q_mvar"] = table.q_mvar.clip(upper=0), table.q_mvar.clip(lower=0)
    pp.create_poly_costs(net, net.ext_grid.index, "ext_grid", cp1_eur_per_mw=90)
    pp.create_poly_costs(net, net.load.index, "load", cp1_eur_per_mw=-300)
    return lambda: pp.runopp(net, calculate_voltage_angles=False)


def one_piece(net: pp.pandapowerNet, samples: pd.DataFrame, tau: float = 1e-4, epsilon: float = 0.05) -> float:
    """Solve the sample CVaR problem on LinDistFlow in CVXPY and Clarabel, and return the MW shed.

    It has the same decisions, limits and chi-square ball as the default call, but no kernel and no AC.
    """
    linear, count = pp_drcc.lindistflow(net), len(samples)
    elements = pd.concat([net.load.assign(sign=1.0), net.sgen.assign(sign=-1.0)])
    forecast = (elements.p_mw * elements.scaling).to_numpy()
    p_mw = elements.sign.to_numpy()[:, None] * (forecast[:, None] + samples.to_numpy().T)
    q_per_p = (elements.q_mvar / elements.p_mw).fillna(0).to_numpy()
    lines = net.line[net.line.in_service & (net.line.max_i_ka < NO_RATING_KA)]
    far_ends = [b if b in linear.W[a] else a for a, b in zip(lines.from_bus, lines.to_bus, strict=True)]
    drop = linear.R[elements.bus].to_numpy() + linear.X[elements.bus].to_numpy() * q_per_p

    cut = cp.Variable(len(elements), bounds=[0, 1])
    drawn = cp.diag(1 - cut) @ p_mw

    def worst_mean(losses: cp.Expression) -> cp.Expression:
        mean = cp.mean(losses, axis=1, keepdims=True)
        return mean + np.sqrt(tau / count) * cp.norm(losses - mean, axis=1, keepdims=True)

    def cvar_within(size: cp.Expression, limit: float) -> list[cp.Constraint]:
        level, excess = cp.Variable((size.shape[0], 1)), cp.Variable(size.shape, nonneg=True)
        return [size - level <= excess, level + worst_mean(excess) / epsilon <= limit]

    deviation = cp.abs(net.ext_grid.vm_pu.iloc[0] - 1 - drop @ drawn)
    exchange, paid = cp.sum(drawn, axis=0, keepdims=True), cp.Variable((1, count))
    shed = (forecast * (elements.sign.to_numpy() > 0)) @ cut
    limits = [*cvar_within(deviation, 0.05), paid >= 90 * exchange, paid >= 45 * exchange]
    if len(lines):
        behind = np.array([[bus in linear.W[end] for bus in elements.bus] for end in far_ends], float)
        rating = (np.sqrt(3) * lines.max_i_ka.to_numpy() * net.bus.vn_kv[far_ends].to_numpy())[:, None]
        flows = [cp.vec(behind * factor / rating @ drawn, order="C") for factor in (1, q_per_p)]
        limits += cvar_within(cp.reshape(cp.norm(cp.vstack(flows), axis=0), (len(lines), count), order="C"), 1.0)
    cp.Problem(cp.Minimize(300 * shed + cp.sum(worst_mean(paid))), limits).solve(solver=cp.CLARABEL)
    return float(shed.value)


def runpp_loop(net: pp.pandapowerNet, p_mw: np.ndarray, q_per_p: np.ndarray) -> Callable[[], None]:
    """Return a loop of `runpp` over the loads `p_mw` (cases, loads). It recycles all that does not change."""
    net.load["scaling"] = 1.0
    pp.runpp(net)

    def run() -> None:
        for case in p_mw:
            net.load["p_mw"], net.load["q_mvar"] = case, case * q_per_p
            pp.runpp(net, recycle={"bus_pq": True, "trafo": False, "gen": False})

    return run


def power_grid_model(net: pp.pandapowerNet, p_mw: np.ndarray, q_per_p: np.ndarray) -> Callable[[], np.ndarray]:
    """Return a batch power flow on one thread for the loads `p_mw` (cases, loads). It gives voltages in pu.

    The conversion of the net is done here, outside the time that is measured.
    """
    converter = PandaPowerConverter()
    data, _ = converter.load_input_data(net)
    data["source"]["sk"] = 1e20
    update = initialize_array("update", "sym_load", p_mw.shape)
    update["id"] = [converter.get_id("load", index, "const_power") for index in net.load.index]
    update["p_specified"], update["q_specified"] = 1e6 * p_mw, 1e6 * p_mw * q_per_p

    def run() -> np.ndarray:
        wanted = {"node": ["u_pu"], "line": ["loading"], "transformer": ["loading"]}
        output = PowerGridModel(data).calculate_power_flow(
            update_data={"sym_load": update},
            calculation_method="iterative_current",
            threading=-1,
            output_component_types=wanted,
        )
        return output["node"]["u_pu"]

    return run
