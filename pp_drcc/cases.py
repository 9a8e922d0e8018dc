"""The two test feeders of Qi et al. (2026), section 4.2."""

from os import PathLike
from typing import Literal

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

from pp_drcc.errors import InputError
from pp_drcc.files.nets.reading import read_net

__all__ = ["case33bw", "day_profiles", "ieee123"]

Scenario = Literal["evening", "noon", "day"]
_POWER_FACTOR = 0.85
_LOAD_FACTORS = {"evening": 1.3, "noon": 0.3, "day": 1.0}


def case33bw(scenario: Scenario = "evening") -> pp.pandapowerNet:
    """Return Baran and Wu's 33-bus feeder with four 1.2 MW generators, at buses 17, 21, 24 and 32.

    Args:
        scenario: "evening" (loads x 1.3, each generator at 10 % of its bus's load: the paper's Table 2),
            "noon" (loads x 0.3, generators at full power), or "day" (base loads and full power, which
            `day_profiles` scales).
    """
    return _equip(pandapower.networks.case33bw(), {17: "WT", 21: "PV", 24: "WT", 32: "PV"}, 1.2, scenario)


def ieee123(path: str | PathLike[str], scenario: Scenario = "evening") -> pp.pandapowerNet:
    """Return the 114-bus version of the IEEE 123 feeder with five 1.65 MW generators.

    Args:
        path: `grid_IEEE123.m` of Bobo, Venzke and Chatzivasileiadis, from the GitHub repository
            LucienBobo/SOCP_OPF_Nick2017. The paper's node k is bus k - 1, and the slack is bus 113.
        scenario: As for `case33bw`.
    """
    net = read_net(path)
    if len(net.bus) != 114:
        raise InputError(f"{path} has {len(net.bus)} buses, not 114. Pass the path of grid_IEEE123.m.")
    net.sgen = net.sgen.iloc[:0].copy()  # the file lists a generator of zero output at every load
    # The paper rates the lines, which have no rating in the file, at twice the base load.
    net.line["max_i_ka"] = 2 * net.load.p_mw.sum() / (np.sqrt(3) * net.bus.vn_kv.iloc[0])
    return _equip(net, {29: "PV", 59: "WT", 79: "PV", 99: "WT", 113: "PV"}, 1.65, scenario)


def _equip(net: pp.pandapowerNet, kinds: dict[int, str], rated_mw: float, scenario: str) -> pp.pandapowerNet:
    if scenario not in _LOAD_FACTORS:
        raise InputError(f"scenario is {scenario!r}. Choose 'evening', 'noon' or 'day'.")
    net.poly_cost = net.poly_cost.iloc[:0].copy()
    net.ext_grid = net.ext_grid.drop(columns=["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"], errors="ignore")
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    net.line["max_loading_percent"] = 100.0
    net.load["p_mw"] *= _LOAD_FACTORS[scenario]
    net.load["q_mvar"] = net.load.p_mw * np.tan(np.arccos(_POWER_FACTOR))
    for bus, kind in kinds.items():
        p_mw = 0.1 * net.load.p_mw[net.load.bus == bus].sum() if scenario == "evening" else rated_mw
        pp.create_sgen(net, bus, p_mw, sn_mva=rated_mw, type=kind, name=f"{kind} {bus + 1}")
    return net


def day_profiles(net: pp.pandapowerNet) -> pd.DataFrame:
    """Return 24 hourly forecasts that scale each element's `p_mw`. Sgens of type "PV" follow the sun.

    The paper does not publish its curves. These are ours: load peaks at 19:00, PV at noon, wind at 06:00.
    """
    hour = np.arange(24.0)

    def bump(centre: float, width: float) -> pd.Series:
        return pd.Series(np.exp(-0.5 * ((hour - centre) / width) ** 2))

    load = 0.38 + 0.2 * bump(8.5, 2.0) + 0.62 * bump(19, 2.2)
    sun = pd.Series(np.clip(np.sin(np.pi * (hour - 6) / 12), 0, None)).round(12)
    wind = pd.Series(0.45 + 0.3 * np.cos(2 * np.pi * (hour - 6) / 24))
    columns = {f"load.{index}": p_mw * load for index, p_mw in net.load.p_mw.items()}
    for index, p_mw, kind in zip(net.sgen.index, net.sgen.p_mw, net.sgen.type, strict=True):
        columns[f"sgen.{index}"] = p_mw * (sun if kind == "PV" else wind)
    return pd.DataFrame(columns).rename_axis("period")
