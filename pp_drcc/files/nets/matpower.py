"""From a MATPOWER case to a pandapower net."""

from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from pandapower import pandapowerNet
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import BR_STATUS, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BUS_I, BUS_TYPE, NONE, PV, REF
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS
from scipy.io import loadmat

from pp_drcc.arrays import Floats
from pp_drcc.errors import InputError, listing
from pp_drcc.files.nets.costs import add_costs
from pp_drcc.files.nets.transformers import add_transformers, is_transformer

_FEWEST_COLUMNS = {"baseMVA": 1, "bus": 13, "gen": 10, "branch": 11}
_ASSUMED_KV = 100.0  # any value gives the same flow in per unit


def read_mat(path: Path, data: bytes) -> dict[str, Any]:
    """Return the case in a .mat file, whatever its variable is called."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MAT-files of version 7.3 are not read. Save it with save(file, 'mpc', '-v7').")
    content: dict[str, Any] = loadmat(str(path), appendmat=False, simplify_cells=True)
    cases = {name: value for name, value in content.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"it holds several cases ({listing(cases)}). Save one alone, or call it mpc.")
    return cases.get("mpc") or next(iter(cases.values()), content)


def to_net(case: dict[str, Any]) -> tuple[pandapowerNet, list[str]]:
    """Return the net, and remarks on it. A bus's index is its number less one, as with pandapower's `from_mpc`."""
    ppc: dict[str, Any] = {
        field: np.array(case[field], dtype=float, ndmin=2)
        for field in (*_FEWEST_COLUMNS, "gencost")
        if np.size(case.get(field, []))
    }
    _check(ppc)
    if np.size(case.get("dcline", [])):
        raise InputError("DC lines (mpc.dcline) are not converted. Replace them with loads and generators.")
    remarks = _assume_base_kv(ppc["bus"], ppc["branch"])
    for table, columns in (("bus", [BUS_I]), ("gen", [GEN_BUS]), ("branch", [F_BUS, T_BUS])):
        ppc[table][:, columns] -= 1
        names = np.array(case.get(f"{table}_name", []), dtype=object, ndmin=1)
        if names.shape == (len(ppc[table]),):
            ppc[f"{table}_name"] = names
    _lead_with_running_gens(ppc)
    branch = ppc["branch"]
    isolated = ppc["bus"][ppc["bus"][:, BUS_TYPE] == NONE, BUS_I]
    branch[np.isin(branch[:, [F_BUS, T_BUS]], isolated).any(axis=1), BR_STATUS] = 0  # MATPOWER drops these
    names = ppc.get("branch_name", np.full(len(branch), None))
    transformer = is_transformer(ppc["bus"], branch)
    lines = {"branch": branch[~transformer], "branch_name": names[~transformer]}
    gencost, rows = ppc.pop("gencost", []), np.arange(len(ppc["gen"]))
    net = from_ppc(ppc | lines | {"baseMVA": ppc["baseMVA"].item(), "gen_name": rows})
    units = _name_units(net, ppc.get("gen_name", np.full(len(rows), None)))
    if transformer.any():
        add_transformers(net, branch[transformer], names[transformer])
    return net, remarks + add_costs(net, gencost, ppc["gen"], units)


def _assume_base_kv(bus: Floats, branch: Floats) -> list[str]:
    """Give a bus without baseKV that of the buses which lines join it to, or else a round value."""
    unrated = ~(bus[:, BASE_KV] > 0)
    if not unrated.any():
        return []
    lines = branch[(branch[:, TAP] == 0) & (branch[:, SHIFT] == 0)]
    for level in nx.connected_components(nx.Graph(lines[:, [F_BUS, T_BUS]].tolist())):
        inside = np.isin(bus[:, BUS_I], list(level))
        bus[inside & unrated, BASE_KV] = bus[inside & ~unrated, BASE_KV].max(initial=0)
    bus[~(bus[:, BASE_KV] > 0), BASE_KV] = _ASSUMED_KV
    return [
        f"bus {listing(bus[unrated, BUS_I].astype(int))} has no baseKV, so "
        f"{listing(f'{kv:g}' for kv in np.unique(bus[unrated, BASE_KV]))} kV is assumed. Powers, loadings and "
        "voltages in pu do not depend on it. For true ohms and kA, give it in column 10."
    ]


def _name_units(net: pandapowerNet, names: NDArray[Any]) -> dict[int, tuple[str, int]]:
    """Return what each row of mpc.gen became, unless its bus is isolated. Its name so far is the row's number."""
    units: dict[int, tuple[str, int]] = {}
    for table in ("ext_grid", "gen", "sgen"):
        rows = net[table]["name"].to_numpy(int)
        units |= {row: (table, index) for row, index in zip(rows, net[table].index, strict=True)}
        net[table]["name"] = names[rows]
    return units


def _lead_with_running_gens(ppc: dict[str, Any]) -> None:
    """Let a generator in service be the first of its bus: `from_ppc` has the first one hold the voltage."""
    gen = ppc["gen"]
    order = np.arange(len(gen))
    for bus in np.intersect1d(gen[:, GEN_BUS], ppc["bus"][np.isin(ppc["bus"][:, BUS_TYPE], (PV, REF)), BUS_I]):
        rows = np.flatnonzero(gen[:, GEN_BUS] == bus)
        first, running = rows[0], rows[np.argmax(gen[rows, GEN_STATUS] > 0)]
        order[[first, running]] = running, first
    for field in ("gen", "gen_name", "gencost"):
        table = ppc.get(field, [])
        for start in range(0, len(table) - len(gen) + 1, len(gen)):  # gencost may have a second block, for Q
            table[start : start + len(gen)] = table[start + order]


def _check(ppc: dict[str, Any]) -> None:
    for field, fewest in _FEWEST_COLUMNS.items():
        if field not in ppc:
            raise InputError(f"mpc.{field} is missing or empty. A case needs {listing(_FEWEST_COLUMNS)}.")
        if ppc[field].shape[1] < fewest:
            raise InputError(f"mpc.{field} has {ppc[field].shape[1]} columns. Give it MATPOWER's {fewest}.")
    if not 0 < ppc["baseMVA"].item() < np.inf:
        raise InputError("mpc.baseMVA is not a positive number. Give the base of the per-unit values.")
    numbers = ppc["bus"][:, BUS_I]
    unique, counts = np.unique(numbers, return_counts=True)
    if len(twice := unique[counts > 1]):
        raise InputError(f"mpc.bus lists bus {twice[0]:.0f} twice. Keep one row.")
    for table, columns in (("gen", [GEN_BUS]), ("branch", [F_BUS, T_BUS])):
        if len(unknown := np.setdiff1d(ppc[table][:, columns], numbers)):
            raise InputError(f"mpc.{table} names bus {unknown[0]:.0f}, which mpc.bus lacks. Add the bus.")
