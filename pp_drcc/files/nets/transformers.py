"""MATPOWER's transformer branches as pandapower transformers with the same admittances and rating.

In MATPOWER an ideal transformer of ratio TAP and angle SHIFT sits at the from bus, and a pi section follows it.
pandapower's `from_ppc` puts every tap on the high-voltage side, takes the charging for a magnetising current, and
makes an unrated impedance of a transformer of nominal ratio.
"""

from typing import Any

import numpy as np
import pandapower as pp
from numpy.typing import NDArray
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, RATE_A, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BUS_I

from pp_drcc.arrays import Bools, Floats, Ints

_UNRATED_MVA = 99999.0  # stands for a RATE_A of 0, as it does in `from_ppc`


def is_transformer(bus: Floats, branch: Floats) -> Bools:
    """Return the branches that join two voltage levels, or that have a ratio or a phase shift."""
    base_kv = dict(zip(bus[:, BUS_I], bus[:, BASE_KV], strict=True))
    two_levels = np.array([base_kv[start] != base_kv[end] for start, end in branch[:, [F_BUS, T_BUS]]])
    return np.asarray(two_levels | (_ratio(branch) != 1) | (branch[:, SHIFT] != 0))


def add_transformers(net: pp.pandapowerNet, branch: Floats, names: NDArray[Any]) -> None:
    """Add the rows `branch`, whose ends are bus indices of the net."""
    ends = branch[:, [F_BUS, T_BUS]].T.astype(np.int64)
    from_is_hv = _rated_kv(net, ends[0]) >= _rated_kv(net, ends[1])
    hv_bus, lv_bus = np.where(from_is_hv, ends, ends[::-1])
    rated = (branch[:, RATE_A] > 0) & np.isfinite(branch[:, RATE_A])
    sn_mva = np.where(rated, branch[:, RATE_A], _UNRATED_MVA)
    percent_per_pu = 100 * sn_mva / net.sn_mva
    impedance = np.copysign(np.hypot(branch[:, BR_R], branch[:, BR_X]), branch[:, BR_X])
    off_nominal = _ratio(branch) - 1
    index = pp.create_transformers_from_parameters(
        net,
        hv_buses=hv_bus,
        lv_buses=lv_bus,
        sn_mva=sn_mva,
        vn_hv_kv=_rated_kv(net, hv_bus),
        vn_lv_kv=_rated_kv(net, lv_bus),
        vk_percent=impedance * percent_per_pu,
        vkr_percent=branch[:, BR_R] * percent_per_pu,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=np.where(from_is_hv, branch[:, SHIFT], -branch[:, SHIFT]),
        tap_side=np.where(from_is_hv, "hv", "lv").astype(object),
        tap_neutral=0,
        tap_pos=np.sign(off_nominal),
        tap_step_percent=100 * np.abs(off_nominal),
        tap_changer_type="Ratio",
        max_loading_percent=100.0,
        in_service=branch[:, BR_STATUS] != 0,
        name=names,
    )
    _add_charging(net, branch, np.asarray(index))


def _add_charging(net: pp.pandapowerNet, branch: Floats, index: Ints) -> None:
    """Add the pi section's two halves as shunts, since a pandapower transformer has no capacitance."""
    charged = branch[:, BR_B] != 0
    if not charged.any():
        return
    branch, index = branch[charged], index[charged]
    half_mvar = -branch[:, BR_B] / 2 * net.sn_mva
    for end, q_mvar in ((F_BUS, half_mvar / _ratio(branch) ** 2), (T_BUS, half_mvar)):
        pp.create_shunts(
            net,
            branch[:, end].astype(np.int64),
            q_mvar=q_mvar,
            vn_kv=_rated_kv(net, branch[:, end].astype(np.int64)),  # its own look-up fails if a bus comes twice
            in_service=branch[:, BR_STATUS] != 0,
            name=[f"charging of trafo {number}" for number in index],
        )


def _ratio(branch: Floats) -> Floats:
    return np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP])


def _rated_kv(net: pp.pandapowerNet, buses: Ints) -> Floats:
    return np.asarray(net.bus["vn_kv"].loc[buses])
