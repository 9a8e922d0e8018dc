"""A day of envelopes for the 16 flexible sites of `nando_lv28`, judged by OpenDSS whichever phases use them."""

import itertools
import time
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import pp_drcc
from benchmarks import grids, pages
from benchmarks.opendss_judge import Judge

LOWEST_V, HIGHEST_V = 216, 253
EXPORT_KW, IMPORT_KW = 10, 14
STEP_KW = 0.5  # by which the usual method lowers an envelope until full use holds
MARGIN_V = 1.0  # for what the net does not hold: VARAVAL, and the source's unbalance
TOLERANCE_V, TOLERANCE_PERCENT = 0.01, 0.01  # how near the two flows are
TURN = np.exp(2j * np.pi / 3 * np.arange(3))[:, None]


class Day:
    """The grid and its day, as a net with profiles and in OpenDSS. The sites keep the Q of their load shapes."""

    def __init__(self, folder: Path) -> None:
        self.master = folder / "Master.txt"
        self.net, self.profiles = pp_drcc.read_net(self.master), pp_drcc.read_table(self.master)
        self.sites = self.net.load[self.net.load.name.isin(np.load(folder / "active_cust_30-15.npy"))]
        volts, degrees = (np.load(folder / f"tx_pri_{name}_day_30-15.npy") for name in ("voltages", "angles"))
        self.source_v = volts * np.exp(1j * np.radians(degrees))
        self.positive_v = (self.source_v * TURN).mean(axis=0)
        self.profiles["ext_grid.0.vm_pu"] = np.abs(self.positive_v) * np.sqrt(3) / 22e3

    def limited(self, margin_v: float) -> pp.pandapowerNet:
        """Return the net with its sites, and with limits on the customers' voltages."""
        net = pp_drcc.read_net(self.master)
        net.load.loc[self.sites.index, ["max_export_mw", "max_import_mw"]] = EXPORT_KW / 1000, IMPORT_KW / 1000
        served, base_v = net.bus.index.isin(net.load.bus), 1000 * net.bus.vn_kv / np.sqrt(3)
        net.bus["min_vm_pu"] = np.where(served, (LOWEST_V + margin_v) / base_v, 0.8)
        net.bus["max_vm_pu"] = np.where(served, (HIGHEST_V - margin_v) / base_v, 1.2)
        return net


class Replay:
    """The day in OpenDSS: as the files have it, or `as_the_net` with a balanced source and Q as a share of kVA."""

    def __init__(self, day: Day, as_the_net: bool) -> None:
        self.day, self.judge = day, Judge(day.master)
        self.source_v = day.positive_v / TURN if as_the_net else day.source_v
        self.judge.dss("set mode=daily stepsize=5m number=1")
        self.judge.dss("batchedit invcontrol..* refreactivepower=varmax" if as_the_net else "")
        for name in day.sites.name:
            self.judge.dss(f"edit load.{name} status=fixed")
        nodes = pd.Index(self.judge.dss.Circuit.AllNodeNames())
        loads, buses = day.net.load, day.net.bus.name
        self.customers = nodes.get_indexer(
            [f"{buses[own.bus]}.{' abc'.index(own.phases)}" for own in loads.itertuples()]
        )

    def extremes(self, step: int, kw: np.ndarray) -> tuple[float, float, float]:
        """Return the customers' lowest and highest voltage and the highest loading, when the sites draw `kw`."""
        dss, sites = self.judge.dss, self.day.sites
        for name, volts in zip(("source", "source2", "source3"), self.source_v[:, step], strict=True):
            dss(f"edit vsource.{name} basekv={abs(volts) / 1000} pu=1 angle={np.angle(volts, deg=True)}")
        q_mvar = self.day.profiles.iloc[step][[f"load.{index}.q_mvar" for index in sites.index]].to_numpy()
        self.judge.set_loads(sites.name, kw / 1000 + 1j * q_mvar)
        dss.Solution.DblHour(step / 12)  # a solve first moves on by one step
        self.judge.solve()
        volts = np.array(dss.Circuit.AllBusVMag())[self.customers]
        return volts.min(), volts.max(), self.judge.loading_percent()

    def worst(self, step: int, export_kw: np.ndarray, import_kw: np.ndarray) -> tuple[float, float, float]:
        """Return the same over all 27 ways in which the sites of each phase export, rest or import."""
        phase = self.day.sites.phases.map("abc".index).to_numpy()
        uses = (
            np.choose(np.array(use)[phase], [-export_kw, 0, import_kw]) for use in itertools.product(range(3), repeat=3)
        )
        lowest, highest, loading = np.transpose([self.extremes(step, kw) for kw in uses])
        return lowest.min(), highest.max(), loading.max()

    def at_full_use(self, step: int, most_kw: float) -> float:
        """Return the usual envelope: the most that all sites can use at once. It is negative for export."""
        for kw in np.arange(most_kw, 0, -np.sign(most_kw) * STEP_KW):
            if not passes(*self.extremes(step, np.full(len(self.day.sites), kw))):
                return kw
        return 0.0


def passes(lowest, highest, loading):
    """Return whether a limit is passed."""
    return (lowest < LOWEST_V - TOLERANCE_V) | (highest > HIGHEST_V + TOLERANCE_V) | (loading > 100 + TOLERANCE_PERCENT)


def envelopes(day: Day, margin_v: float, steps: slice = slice(None)) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the kW of export and of import in the orders, as (steps, sites), and the seconds of the solve."""
    net, profiles, start = day.limited(margin_v), day.profiles.iloc[steps], time.process_time()
    result = pp_drcc.drcc_opf(net, profiles=profiles, method="deterministic", unbalanced=True, allocation="equal")
    seconds, orders = time.process_time() - start, result.orders
    assert set(orders.order) == {"export_limit", "import_limit"}, "the replay obeys no other order"
    assert set(orders.unit) == {"kW"}
    kw = orders.pivot(index="period", columns=["order", "index"], values="value")
    return kw["export_limit"][day.sites.index].to_numpy(), kw["import_limit"][day.sites.index].to_numpy(), seconds


def row(name: str, replay: Replay, export_kw: np.ndarray, import_kw: np.ndarray, seconds: float) -> list[str]:
    """Judge one day of envelopes."""
    lowest, highest, loading = np.transpose(
        [replay.worst(step, *own) for step, own in enumerate(zip(export_kw, import_kw, strict=True))]
    )
    energy = [f"{kw.sum() / 12:,.0f}" for kw in (export_kw, import_kw)]
    worst = [f"{lowest.min():.2f} to {highest.max():.2f}", f"{loading.max():.0f} %"]
    return [name, *energy, str(passes(lowest, highest, loading).sum()), *worst, f"{seconds:.0f} s"]


def main() -> None:
    """Write the table into docs/envelopes.md."""
    day = Day(grids.data_folder(__doc__) / "opendss" / "nando_lv28")
    as_it_stands, steps = Replay(day, as_the_net=False), range(len(day.profiles))
    envelopes(day, 0, slice(2))  # load the compiled code
    start = time.process_time()
    usual = [
        [[abs(as_it_stands.at_full_use(step, kw))] * len(day.sites) for step in steps] for kw in (-EXPORT_KW, IMPORT_KW)
    ]
    rows = [
        row("Tested at full use only", as_it_stands, *np.array(usual), time.process_time() - start),
        row(f'`"equal"`, {MARGIN_V:g} V inside the limits', as_it_stands, *envelopes(day, MARGIN_V)),
    ]
    exact = envelopes(day, 0)
    rows.append(row('`"equal"`, at the limits', as_it_stands, *exact))
    rows.append(row("The same, in OpenDSS with `VARMAX` and a balanced source", Replay(day, as_the_net=True), *exact))
    header = ["Envelopes", "Export, kWh", "Import, kWh", "Steps that pass a limit", "Volts", "Loading", "Time"]
    pages.publish("envelopes.md", "nando", pages.table(header, rows))


if __name__ == "__main__":
    main()
