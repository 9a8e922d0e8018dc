"""The `res_*_3ph` tables, with pandapower's columns."""

import warnings

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools, Complexes, Floats
from pp_drcc.errors import DrccWarning
from pp_drcc.flow.parts import Parts
from pp_drcc.grid.columns import flags
from pp_drcc.grid.conductors import PHASES
from pp_drcc.grid.elements import powers
from pp_drcc.grid.kinds import kinds_with
from pp_drcc.grid.three_phase import SEQUENCES

_ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv")}
_MISMATCH_PU = 1e-6  # the voltage that a node's unbalanced power may stand for
_LEAST_MISMATCH_MVA = 1e-8


def phase_tables(twin: pandapowerNet, voltage: Complexes) -> dict[str, pd.DataFrame] | None:
    """Return the tables of a net with its set-points, or None if `voltage` (circuit nodes, 3) is not its power flow.

    The net is read anew, and every bus's balance is worked out on the whole circuit, passive buses included.
    """
    if np.isnan(voltage).any():
        return None
    for kind in (kind for kind in kinds_with(unbalanced=True) if len(kind.columns) > 1):
        # Without power a row no longer says which phases it is on, and might seem to need one that its bus lacks.
        running = flags(twin, kind.table, "in_service") & powers(twin, kind).any(axis=1)
        twin[kind.table] = twin[kind.table].assign(in_service=running)
    with warnings.catch_warnings(action="ignore", category=DrccWarning):  # they have been given
        parts = Parts(twin, kinds_with(unbalanced=True), run_control=False, unbalanced=True)
    circuit, phases, elements = parts.circuit, parts.phases, parts.elements
    assert phases is not None
    at_ends = voltage[circuit.ends.T].reshape(-1, 6)
    current = np.einsum("bij,bj->bi", phases.admittance, at_ends).reshape(-1, 2, 3)
    flow = at_ends.reshape(-1, 2, 3) * np.conj(current)

    own = parts.shares * (elements.scaling * elements.nominal * parts.supplied)[:, None]
    drawn = (parts.fixed[:, None] + np.conj(circuit.shunt)[:, None] * np.abs(voltage) ** 2) / 3 * phases.live
    at_nodes = _at_nodes(own, parts.in_delta & parts.supplied, voltage[parts.element_node])
    np.add.at(drawn, parts.element_node, elements.sign[:, None] * at_nodes)
    fed, stiffness = drawn.copy(), np.zeros(voltage.shape)
    np.add.at(fed, circuit.ends.T, flow)
    np.add.at(stiffness, circuit.ends.T, np.abs(np.einsum("bii->bi", phases.admittance)).reshape(-1, 2, 3))
    allowed = np.minimum(_MISMATCH_PU * stiffness, 1e3 * _MISMATCH_PU * np.abs(drawn).sum()) + _LEAST_MISMATCH_MVA
    if not (np.abs(fed) <= allowed)[~circuit.is_slack].all():
        return None

    tables = {
        "res_bus_3ph": _bus_table(
            parts, np.where(phases.live, voltage, np.nan), drawn - fed * circuit.is_slack[:, None]
        )
    }
    tables |= {f"res_{table}_3ph": _branch_table(parts, table, current, flow) for table in _ENDS}
    exchange = np.zeros((len(twin.ext_grid.index), 3), complex)
    for node, (_, index) in parts.slacks.items():
        exchange[twin.ext_grid.index.get_loc(index)] = fed[node]
    tables["res_ext_grid_3ph"] = pd.DataFrame(_powers(exchange), twin.ext_grid.index)
    for kind in kinds_with(unbalanced=True):
        power = own[elements.table == kind.table]
        columns = (
            _powers(power)
            if len(kind.columns) > 1
            else {"p_mw": power.real.sum(axis=1), "q_mvar": power.imag.sum(axis=1)}
        )
        tables[f"res_{kind.table}_3ph"] = pd.DataFrame(columns, twin[kind.table].index)
    return tables


def _at_nodes(legs: Complexes, in_delta: Bools, voltage: Complexes) -> Complexes:
    """Turn the power on each leg (elements, 3) into that at each phase."""
    between = (legs != 0) & in_delta[:, None]
    through = np.divide(legs, voltage - np.roll(voltage, -1, axis=1), out=0 * legs, where=between)
    return np.where(in_delta[:, None], voltage * (through - np.roll(through, 1, axis=1)), legs)


def _powers(mva: Complexes, end: str = "", prefix: str = "") -> dict[str, Floats]:
    columns: dict[str, Floats] = {}
    for phase, own in zip(PHASES, mva.T, strict=True):
        columns |= {f"p{prefix}_{phase}{end}_mw": own.real, f"q{prefix}_{phase}{end}_mvar": own.imag}
    return columns


def _bus_table(parts: Parts, voltage: Complexes, drawn: Complexes) -> pd.DataFrame:
    node = parts.circuit.node_of_bus
    at_bus = np.where(node[:, None] >= 0, voltage[node], np.nan)
    columns: dict[str, Floats] = {}
    for phase, own in zip(PHASES, at_bus.T, strict=True):
        columns |= {f"vm_{phase}_pu": np.abs(own), f"va_{phase}_degree": np.angle(own, deg=True)}
    first = ~pd.Index(node).duplicated() & (node >= 0)  # fused buses have their power at the first
    _, positive, negative = np.abs(at_bus @ SEQUENCES.conj()).T
    columns |= _powers(drawn[node] * first[:, None]) | {"unbalance_percent": 100 * negative / positive}
    return pd.DataFrame(columns, parts.circuit.twin.bus.index)


def _branch_table(parts: Parts, table: str, current: Complexes, flow: Complexes) -> pd.DataFrame:
    circuit, ends = parts.circuit, _ENDS[table]
    mine = circuit.table == table
    in_ka = current[mine] * np.sqrt(3) / circuit.base_kv[circuit.ends.T[mine], None]
    loading = (3 * np.abs(current[mine]) * parts.per_current.T[mine, :, None]).max(axis=1)
    columns = _powers(flow[mine, 0], f"_{ends[0]}") | _powers(flow[mine, 1], f"_{ends[1]}")
    columns |= _powers(flow[mine].sum(axis=1), prefix="l")
    conductors = dict(zip(PHASES, np.abs(in_ka).transpose(2, 1, 0), strict=True))
    if table == "line":
        conductors["n"] = np.abs(in_ka.sum(axis=2)).T
    for name, own in conductors.items():
        columns |= {f"i_{name}_{end}_ka": at_end for end, at_end in zip(ends, own, strict=True)}
        if table == "line":
            columns[f"i_{name}_ka"] = own.max(axis=0)
    columns |= {f"loading_{phase}_percent": own for phase, own in zip(PHASES, loading.T, strict=True)}
    columns["loading_percent"] = loading.max(axis=1)
    index = circuit.twin[table].index
    return pd.DataFrame(columns, index[circuit.row[mine]]).reindex(index, fill_value=0.0)
