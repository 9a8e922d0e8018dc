"""Refuse, with a way forward, the nets that the model cannot represent."""

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.errors import InputError, listing
from pp_drcc.grid.columns import flags, numbers, require

_AS_INJECTION = "Set in_service to False, and model its power with an sgen or a load at each AC end."
_AS_SHUNT = "Set in_service to False, and model it as a shunt or as an sgen with controllable True."
_UNSUPPORTED = {
    "xward": "it holds a voltage. Replace it with a ward (pandapower.toolbox.replace_xward_by_ward).",
    "dcline": f"DC links are not modelled. {_AS_INJECTION}",
    "line_dc": f"DC grids are not modelled. {_AS_INJECTION}",
    "vsc": f"converters are not modelled. {_AS_INJECTION}",
    "vsc_stacked": f"converters are not modelled. {_AS_INJECTION}",
    "vsc_bipolar": f"converters are not modelled. {_AS_INJECTION}",
    "load_dc": f"DC grids are not modelled. {_AS_INJECTION}",
    "source_dc": f"DC grids are not modelled. {_AS_INJECTION}",
    "svc": f"FACTS devices are not modelled. {_AS_SHUNT}",
    "ssc": f"FACTS devices are not modelled. {_AS_SHUNT}",
    "tcsc": "FACTS devices are not modelled. Replace it with an impedance at its present reactance.",
}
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
    "asymmetric_load": (("bus",), _PHASES),
    "asymmetric_sgen": (("bus",), _PHASES),
    "switch": (("bus",), ()),
    "line": (("from_bus", "to_bus"), ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km")),
    "impedance": (("from_bus", "to_bus"), ("rft_pu", "xft_pu", "sn_mva")),
    "trafo": (("hv_bus", "lv_bus"), ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent")),
    "trafo3w": (("hv_bus", "mv_bus", "lv_bus"), ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva")),
}


def check_net(net: pandapowerNet) -> None:
    """Raise an `InputError` unless the net holds only supported elements with usable numbers."""
    if not isinstance(net, pandapowerNet):
        raise InputError(
            f"net is a {type(net).__name__}. Pass a pandapower net; pp_drcc.read_net loads one from a file."
        )
    for table, remedy in _UNSUPPORTED.items():
        if table in net:
            require(net, table, flags(net, table, "in_service"), f"not supported: {remedy}")
    for table, (buses, values) in _NEEDED.items():
        if len(net[table].index):
            _check_table(net, table, buses, values)
    in_service, slack = flags(net, "gen", "in_service"), flags(net, "gen", "slack")
    require(
        net,
        "gen",
        in_service & ~slack,
        "voltage-controlled gens are not supported. Replace them with sgens "
        "(pandapower.toolbox.replace_gen_by_sgen), with controllable True for reactive support.",
    )
    slacks = np.r_[net.ext_grid.bus.values[flags(net, "ext_grid", "in_service")], net.gen.bus.values[in_service]]
    if not np.isin(slacks, net.bus.index[flags(net, "bus", "in_service")]).any():
        raise InputError(
            "The net has no slack: no ext_grid or slack gen is in service on a bus in service. "
            "Add one with pandapower.create_ext_grid, or set its in_service to True."
        )


def _check_table(net: pandapowerNet, table: str, buses: tuple[str, ...], values: tuple[str, ...]) -> None:
    frame = net[table]
    if not frame.index.is_unique:
        repeated = listing(frame.index[frame.index.duplicated()])
        raise InputError(f"{table} {repeated}: the index occurs twice. Give each row its own index.")
    for column in buses:
        missing = net.bus.index.get_indexer(frame[column].values) < 0
        require(net, table, missing, f"{column} is not in net.bus. Correct it, or drop the row.")
    # A power out of service counts too: pandapower multiplies it by zero, which keeps NaN.
    checked = flags(net, table, "in_service") | (buses == ("bus",) and table not in ("ext_grid", "gen"))
    for column in values:
        bad = checked & ~np.isfinite(numbers(net, table, column))
        require(net, table, bad, f"{column} is NaN or infinite. Give a number, or drop the row.")
