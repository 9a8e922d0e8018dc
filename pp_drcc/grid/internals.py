"""The one file that uses pandapower's private names: per-unit conversion, and `runpp` on a stand-in."""

import copy
from dataclasses import dataclass

import numpy as np
import pandapower as pp
from pandapower.auxiliary import _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors

from pp_drcc.arrays import Bools, Complexes, Floats, Ints, Texts
from pp_drcc.errors import InputError
from pp_drcc.grid.checks import UNSUPPORTED_TABLES
from pp_drcc.grid.dtypes import plain_tables
from pp_drcc.grid.fusing import fused_tables, largest_admittance_pu, warn_of_fusing
from pp_drcc.grid.pf_options import honoured_options, warn_of_options

# runpp's defaults, without the start and the accelerators that only a solve needs. pandapower 3.3 has no
# enforce_p_lims, and lets it pass among its further keywords.
_CONVERSION_OPTIONS = {
    "algorithm": "nr",
    "calculate_voltage_angles": True,
    "init": "flat",
    "max_iteration": "auto",
    "tolerance_mva": 1e-8,
    "trafo_model": "t",
    "trafo_loading": "current",
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "check_connectivity": True,
    "voltage_depend_loads": True,
    "numba": False,
    "lightsim2grid": False,
}
_ROUNDING = 10 * np.finfo(float).eps  # of a bus's power balance, relative to its largest admittance


@dataclass(frozen=True)
class Circuit:
    """The supplied part of a net on a 1 MVA base, with switches, taps and auxiliary buses resolved."""

    node_of_bus: Ints  # (buses,) in table order; -1 where unsupplied
    base_kv: Floats  # (nodes,)
    is_slack: Bools  # (nodes,)
    slack_voltage: Complexes  # (nodes,) meaningful at slacks
    demand: Complexes  # (nodes,) MVA, all elements together
    shunt: Complexes  # (nodes,) admittance
    zip_shares: Floats  # (4, nodes) constant current and impedance shares of P, then of Q
    ends: Ints  # (2, branches) from and to node
    admittance: Complexes  # (4, branches) ff, ft, tf, tt
    impedance: Complexes  # (branches,) series part, at the to side
    ratio: Floats  # (branches,) at the from side
    charging: Complexes  # (2, branches) admittance to ground, as seen from each end
    table: Texts  # (branches,)
    row: Ints  # (branches,) position in that table
    winding: Ints  # (branches,) 0, 1, 2 for a trafo3w's hv, mv, lv; else 0


def stand_in(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """Return a net that pandapower may work on, for a net that has passed `check_net`.

    It has the same rows under the same indices, in plain types and with tiny impedances fused. It shares the tables
    that need no change and that a power flow only reads.
    """
    twin = copy.copy(net)
    twin.update(plain_tables(net))
    twin.update(fused_tables(twin))
    # Those still in service take no part in the flow, but pandapower would choose its solver by them.
    unsupported = [table for table in UNSUPPORTED_TABLES if table in net and len(net[table].index)]
    for table in unsupported:
        twin[table] = twin[table].assign(in_service=False)
    for table in ("shunt", "trafo", "trafo3w", "gen", "vsc"):  # pandapower writes to these
        if len(net[table].index) or unsupported:
            twin[table] = twin[table].copy()
    twin["user_pf_options"] = honoured_options(net)
    twin["_pd2ppc_lookups"] = dict.fromkeys(("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc"))
    return twin


def to_circuit(net: pp.pandapowerNet) -> Circuit:
    """Convert a net exactly as `runpp` does, and leave it untouched."""
    warn_of_options(net)
    warn_of_fusing(net)
    twin = stand_in(net)
    try:
        _init_runpp_options(twin, passed_parameters={}, **_CONVERSION_OPTIONS)
        _, ppci = _pd2ppc(twin)
    except (UserWarning, ValueError, ArithmeticError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"pandapower cannot convert the net ({error}). Mend it until pandapower.runpp accepts it; "
            "pandapower.diagnostic helps."
        ) from error
    bus, branch, base = ppci["bus"], ppci["branch"].real, ppci["baseMVA"]
    tables, rows, windings = _branch_origins(twin)
    live = ppci["internal"]["branch_is"]
    tables, rows, windings = tables[live], rows[live], windings[live]
    impedance = branch[:, idx_brch.BR_R] + 1j * branch[:, idx_brch.BR_X]
    parameters = branch[:, [idx_brch.BR_R, idx_brch.BR_X, idx_brch.BR_B, idx_brch.BR_G, idx_brch.TAP, idx_brch.SHIFT]]
    for position in np.flatnonzero((impedance == 0) | ~np.isfinite(parameters).all(axis=1)):
        raise InputError(
            f"{tables[position]} {net[tables[position]].index[rows[position]]}: its impedance is zero, or one of its "
            "electrical parameters is NaN. Give it its real values."
        )
    ytt, yff, yft, ytf = branch_vectors(branch, len(branch))
    ratio = np.where(branch[:, idx_brch.TAP] == 0, 1.0, branch[:, idx_brch.TAP])
    tap = ratio * np.exp(1j * np.deg2rad(branch[:, idx_brch.SHIFT]))
    node = twin._pd2ppc_lookups["bus"][twin.bus.index.values]
    return Circuit(
        node_of_bus=np.where(node < len(bus), node, -1),
        base_kv=bus[:, idx_bus.BASE_KV],
        is_slack=bus[:, idx_bus.BUS_TYPE] == idx_bus.REF,
        slack_voltage=bus[:, idx_bus.VM] * np.exp(1j * np.deg2rad(bus[:, idx_bus.VA])),
        demand=bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD],
        shunt=bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS],
        zip_shares=np.nan_to_num(bus[:, [idx_bus.CID_P, idx_bus.CZD_P, idx_bus.CID_Q, idx_bus.CZD_Q]].T),
        ends=branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].T.astype(np.int64),
        admittance=base * np.array([yff, yft, ytf, ytt]),
        impedance=impedance / base,
        ratio=ratio,
        charging=base * np.array([yff - 1 / impedance / ratio**2, ytt + ytf * tap]),
        table=tables,
        row=rows,
        winding=windings,
    )


def _branch_origins(twin: pp.pandapowerNet) -> tuple[Texts, Ints, Ints]:
    spans = twin._pd2ppc_lookups["branch"]
    count = max((stop for _, stop in spans.values()), default=0)
    tables, rows, windings = np.empty(count, dtype="U9"), np.zeros(count, int), np.zeros(count, int)
    for table, (start, stop) in spans.items():
        tables[start:stop] = table
        windings[start:stop], rows[start:stop] = np.divmod(np.arange(stop - start), len(twin[table].index))
        if table == "switch":
            rows[start:stop] = np.flatnonzero(twin._impedance_bb_switches)
    return tables, rows, windings


def run_power_flow(twin: pp.pandapowerNet, expected: Complexes) -> bool:
    """Run `runpp` on a `stand_in`, and say whether it finds the bus voltages `expected` (NaN: unsupplied).

    Starting from them saves the iterations. That start is poor for auxiliary buses, so pandapower's own
    start is the second try. Numba is left out because its first call compiles for seconds.
    """
    supplied = np.isfinite(expected)
    start = np.where(supplied, expected, 1.0)
    vm_pu, va_degree = np.abs(start).tolist(), np.angle(start, deg=True).tolist()  # arrays fail with a trafo3w
    warm = {"init_vm_pu": vm_pu, "init_va_degree": va_degree, "max_iteration": 6}
    # Despite its name the tolerance is in pu. Beside a very short branch, rounding alone is above the usual one.
    tolerance = max(1e-8, _ROUNDING * largest_admittance_pu(twin))
    for options in (warm, {"max_iteration": 50}):
        try:
            pp.runpp(twin, numba=False, lightsim2grid=False, tolerance_mva=tolerance, **options)
        except (pp.LoadflowNotConverged, FloatingPointError):  # its own start divides by each reactance
            continue
        agrees = np.abs(twin.res_bus["vm_pu"].values - np.abs(start))[supplied].max() < 1e-6
        if agrees and np.nanmin(twin._ppc["bus"][:, idx_bus.VM]) > 0.1:
            return True
    return False
