"""Refuse, with a way forward, the nets that the model cannot represent."""

import copy

import networkx as nx
import numpy as np
from pandapower import pandapowerNet
from pandapower.topology import unsupplied_buses

from pp_drcc.arrays import Bools
from pp_drcc.errors import InputError, listing
from pp_drcc.grid.columns import flags, numbers, require
from pp_drcc.grid.dtypes import is_whole, plain_tables
from pp_drcc.grid.pf_options import honoured_options

_AS_INJECTION = "Set in_service to False, and model its power with an sgen or a load at each AC end."
_AS_SHUNT = "Set in_service to False, and model it as a shunt or as an sgen with controllable True."
_CONVERTERS = ("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")  # the last two are pandapower 3.3's names
_UNSUPPORTED = {
    "dcline": f"DC links are not modelled. {_AS_INJECTION}",
    **dict.fromkeys(_CONVERTERS, f"converters are not modelled. {_AS_INJECTION}"),
    "source_dc": "DC grids are not modelled. Set in_service to False.",
    "svc": f"FACTS devices are not modelled. {_AS_SHUNT}",
    "ssc": f"FACTS devices are not modelled. {_AS_SHUNT}",
    "tcsc": "FACTS devices are not modelled. Set in_service to False, and add an impedance of its present reactance.",
}
# Without a converter or a DC source, the rest of a DC grid is dead.
UNSUPPORTED_TABLES = (*_UNSUPPORTED, "line_dc", "load_dc", "bus_dc")
# Results and files name the rows of these tables by number.
_NUMBERED = ("bus", "ext_grid", "gen", "load", "sgen", "storage", "line", "trafo", "trafo3w")
_PHASES = ("p_a_mw", "p_b_mw", "p_c_mw", "q_a_mvar", "q_b_mvar", "q_c_mvar", "scaling")
# Per table: the columns that name a bus, and those that a power flow needs as numbers.
_NEEDED = {
    "bus": ((), ("vn_kv",)),
    "ext_grid": (("bus",), ("vm_pu", "va_degree")),
    "gen": (("bus",), ("vm_pu",)),
    "load": (("bus",), ("p_mw", "q_mvar", "scaling")),
    "sgen": (("bus",), ("p_mw", "q_mvar", "scaling")),
    "storage": (("bus",), ("p_mw", "q_mvar", "scaling")),
    "motor": (("bus",), ("pn_mech_mw", "cos_phi", "efficiency_percent", "loading_percent", "scaling")),
    "shunt": (("bus",), ("p_mw", "q_mvar", "step")),
    "ward": (("bus",), ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")),
    "xward": (("bus",), ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar", "r_ohm", "x_ohm", "vm_pu")),
    "asymmetric_load": (("bus",), _PHASES),
    "asymmetric_sgen": (("bus",), _PHASES),
    "switch": (("bus",), ()),
    "line": (("from_bus", "to_bus"), ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km")),
    "impedance": (("from_bus", "to_bus"), ("rft_pu", "xft_pu", "sn_mva")),
    "trafo": (("hv_bus", "lv_bus"), ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent")),
    "trafo3w": (("hv_bus", "mv_bus", "lv_bus"), ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva")),
}


def check_net(net: pandapowerNet) -> pandapowerNet:
    """Raise an `InputError` unless the net holds only supported elements with usable numbers.

    Returns:
        A shallow copy with `plain_tables`.
    """
    if not isinstance(net, pandapowerNet):
        raise InputError(
            f"net is a {type(net).__name__}. Pass a pandapower net; pp_drcc.read_net loads one from a file."
        )
    for table in _NEEDED:
        _check_index(net, table)
    net = copy.copy(net)
    net.update(plain_tables(net))
    for table, (buses, values) in _NEEDED.items():
        if len(net[table].index):
            _check_table(net, table, buses, values)
    _check_switches(net)
    _check_slack(net)
    _check_setpoints(net)
    for table, remedy in _UNSUPPORTED.items():
        if table in net and (in_service := flags(net, table, "in_service")).any():
            require(net, table, in_service & _is_energised(net, table), f"not supported: {remedy}")
    holding = flags(net, "gen", "in_service") & ~flags(net, "gen", "slack")
    for column in ("p_mw", "scaling"):
        bad = holding & ~np.isfinite(numbers(net, "gen", column))
        require(net, "gen", bad, f"{column} is NaN or infinite. Give a number, or drop the row.")
    return net


def _is_energised(net: pandapowerNet, table: str) -> Bools:
    """Return the rows that take part in `runpp` if they are in service."""
    if table == "source_dc":
        return np.isin(net[table]["bus_dc"], net.bus_dc.index[flags(net, "bus_dc", "in_service")])
    live = net.bus.index[flags(net, "bus", "in_service")]
    if table not in _CONVERTERS:  # a converter can supply an island by itself
        live = live.difference(list(unsupplied_buses(net)))
    ends = [column for column in ("bus", "from_bus", "to_bus") if column in net[table].columns]
    return np.asarray(np.isin(net[table][ends], live).any(axis=1))


def _check_slack(net: pandapowerNet) -> None:
    slack_gens = flags(net, "gen", "in_service") & flags(net, "gen", "slack")
    slacks = np.r_[net.ext_grid.bus.values[flags(net, "ext_grid", "in_service")], net.gen.bus.values[slack_gens]]
    if not np.isin(slacks, net.bus.index[flags(net, "bus", "in_service")]).any():
        raise InputError(
            "The net has no slack: no ext_grid or slack gen is in service on a bus in service. "
            "Add one with pandapower.create_ext_grid, or set its in_service to True."
        )


def _check_setpoints(net: pandapowerNet) -> None:
    """Refuse sources that hold one bus, or buses that closed switches fuse, at different voltages."""
    sources = [(table, row) for table in ("ext_grid", "gen") for row in np.flatnonzero(flags(net, table, "in_service"))]
    if len(sources) < 2:
        return
    live = net.bus.index[flags(net, "bus", "in_service")]
    fusing = (net.switch["et"].values == "b") & flags(net, "switch", "closed") & ~(numbers(net, "switch", "z_ohm") > 0)
    ends = np.array([net.switch["bus"].values[fusing], net.switch["element"].values[fusing]], np.int64)
    fused: nx.utils.UnionFind[int] = nx.utils.UnionFind()
    for bus, other in ends[:, np.isin(ends, live).all(axis=0)].T.tolist():
        fused.union(bus, other)
    buses = {table: net[table]["bus"].tolist() for table in ("ext_grid", "gen")}
    sharing: dict[int, list[tuple[str, int]]] = {}
    for table, row in sources:
        sharing.setdefault(fused[buses[table][row]], []).append((table, int(row)))
    has_angles = honoured_options(net).get("calculate_voltage_angles", True)
    for bus, group in sharing.items():
        for column in ("vm_pu", "va_degree") if has_angles else ("vm_pu",):
            setting = [(table, row) for table, row in group if column == "vm_pu" or table == "ext_grid"]
            if len(setting) < 2 or bus not in live:
                continue
            values = [float(net[table][column].iloc[row]) for table, row in setting]
            if not np.allclose(values, values[0]) and bus not in unsupplied_buses(net):
                names = (f"{table} {net[table].index[row]}" for table, row in setting)
                at = listing(dict.fromkeys(buses[table][row] for table, row in setting))
                raise InputError(
                    f"{listing(names)}: they hold one voltage, at bus {at}, but their {column} is "
                    f"{listing(f'{value:g}' for value in values)}. Give them the same {column}, or make all but one "
                    "an sgen."
                )


def _check_index(net: pandapowerNet, table: str) -> None:
    index = net[table].index
    if not index.is_unique:
        repeated = listing(index[index.duplicated()])
        raise InputError(f"{table} {repeated}: the index occurs twice. Give each row its own index.")
    if table in _NUMBERED and not is_whole(index):
        raise InputError(
            f"{table} {listing(map(repr, index), 4)}: the index must be whole numbers. Keep these labels as names: "
            f"net.{table} = net.{table}.assign(name=net.{table}.index).reset_index(drop=True). "
            "Then put the new numbers into any column that refers to these rows."
        )


def _check_switches(net: pandapowerNet) -> None:
    if not len(net.switch.index):
        return
    kinds, elements = net.switch["et"].values, net.switch["element"].values
    for kind, table in (("l", "line"), ("t", "trafo"), ("t3", "trafo3w")):
        missing = (kinds == kind) & (net[table].index.get_indexer(elements) < 0)
        require(net, "switch", missing, f"element is not in net.{table}. Correct it, or drop the row.")


def _check_table(net: pandapowerNet, table: str, buses: tuple[str, ...], values: tuple[str, ...]) -> None:
    frame = net[table]
    state = ("closed", "et", "element") if table == "switch" else ("in_service",)
    for column in (*buses, *values, *state):
        if column not in frame.columns:
            raise InputError(f"net.{table} has no column {column}. Add it.")
    for column in buses:
        missing = net.bus.index.get_indexer(frame[column].values) < 0
        require(net, table, missing, f"{column} is not in net.bus. Correct it, or drop the row.")
    # A power out of service counts too: pandapower multiplies it by zero, which keeps NaN.
    checked = flags(net, table, "in_service") | (buses == ("bus",) and table not in ("ext_grid", "gen"))
    for column in values:
        bad = checked & ~np.isfinite(numbers(net, table, column))
        require(net, table, bad, f"{column} is NaN or infinite. Give a number, or drop the row.")
