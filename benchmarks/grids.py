"""The nets that several benchmarks share."""

import argparse
import logging
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

import pp_drcc

CACHE = Path("out/cache")


def quieten() -> None:
    """Silence the warnings that the benchmarks expect, such as those of a low AC reliability."""
    warnings.simplefilter("ignore")
    logging.getLogger("pandapower").setLevel(logging.ERROR)


def data_folder(description: str, needed: bool = True) -> Path | None:
    """Start a benchmark, and return the folder of third-party data that `--data` names, if it is there."""
    quieten()
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, required=True, help="folder with ieee123/ and elia_2019/")
    data = parser.parse_args().data
    if data.is_dir():
        return data
    if needed:
        parser.error(f"{data} is not a folder. docs/contributing.md says where to get the data; then set DATA.")
    print(f"{data} is not a folder, so the rows that need third-party data are left out.")
    return None


def ieee123(data: Path, scenario: str = "evening") -> pp.pandapowerNet:
    """Return the 114-bus feeder."""
    return pp_drcc.cases.ieee123(data / "ieee123" / "grid_IEEE123.m", scenario)


def oberrhein(stress: str) -> pp.pandapowerNet:
    """Return `mv_oberrhein` at load scaling 1 ("load") or at sgen scaling 3 ("generation")."""
    net = pandapower.networks.mv_oberrhein(stress)
    if stress == "load":
        net.load["scaling"] = 1.0
    else:
        net.sgen["scaling"] = 3.0
    return net


def simbench_net(code: str) -> pp.pandapowerNet:
    """Return a SimBench grid without its profiles. Loading one is slow, so it is kept as JSON."""
    path = CACHE / f"{code}.json"
    if not path.exists():
        import simbench

        net = simbench.get_simbench_net(code)
        del net["profiles"]
        CACHE.mkdir(parents=True, exist_ok=True)
        pp.to_json(net, str(path))
    return pp.from_json(str(path))


def simbench_day(code: str) -> tuple[pp.pandapowerNet, dict[str, object]]:
    """Return a SimBench grid, and the arguments for its first day of 96 periods."""
    import simbench

    net = simbench.get_simbench_net(code)
    year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    del net["profiles"]
    return net, {"profiles": {key: frame.iloc[:96] for key, frame in year.items()}, "period_hours": 0.25}


def forecast(net: pp.pandapowerNet) -> pd.Series:
    """Return the MW of the loads and then the sgens, labelled as samples are."""
    return pd.concat([(net[t].p_mw * net[t].scaling).rename(f"{t}.{{}}".format) for t in ("load", "sgen")])


def gaussian_errors(net: pp.pandapowerNet, count: int, seed: int) -> pd.DataFrame:
    """Return independent errors of 15 % of the forecast."""
    power = forecast(net)
    draws = np.random.default_rng(seed).standard_normal((count, len(power)))
    return pd.DataFrame(0.15 * draws * power.abs().to_numpy(), columns=power.index)


def skewed_errors(net: pp.pandapowerNet, count: int, seed: int) -> pd.DataFrame:
    """Return lognormal errors of 15 % of the forecast: skewness 1.75, excess kurtosis 5.9, correlation near 0.5."""
    power, rng = forecast(net), np.random.default_rng(seed)
    normal = np.sqrt(0.5) * (rng.standard_normal((count, 1)) + rng.standard_normal((count, len(power))))
    unit = (np.exp(0.5 * normal) - np.exp(0.125)) / np.sqrt((np.exp(0.25) - 1) * np.exp(0.25))
    return pd.DataFrame(0.15 * unit * power.to_numpy(), columns=power.index)
