"""The IEEE test feeders and a four-wire street against OpenDSS: voltages, regulators, replayed orders, and speed."""

import copy
import resource
import time
import warnings
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

import pp_drcc
from benchmarks import grids, pages
from benchmarks.opendss_judge import FEEDERS, Judge, flow, largest_difference_pu
from pp_drcc.flow.draw import Draw
from pp_drcc.flow.feeder import read_grid

PAGE = "measurements/feeders.md"
STRESS = (0.8, 1.5)  # each load is multiplied by a factor from this range
LARGE_STRESS = (0.55, 1.5)  # the 8500-node feeder is near collapse as it is, and OpenDSS does not solve it with more
RAISED_PU = 0.02  # the lower limit lies this far above the lowest voltage of the stressed feeder
CASES = 1000
CAPS = {"reliability": 0.95, "shedding": "cap", "unbalanced": True}


class Case:
    """A feeder as a net and in OpenDSS, with the same loads and the same taps."""

    def __init__(self, master: Path) -> None:
        self.net, self.judge = pp_drcc.read_net(master), Judge(master)
        self.is_large = len(self.net.load) > 1000
        self.labels = [("trafo", index) for index in self._rows("trafo", "regulator_vm_pu")]
        self.labels += [("shunt", index) for index in self._rows("shunt", "switch_by")]
        self.judge.dss("set loadmult=1 controlmode=off")
        self.go_to(self.net.load.p_mw)
        # The reader lifts a default rating that the file's own load exceeds. The limits here are relative to it.
        ratings = {line.Name(): line.NormAmps() / 1000 for line in self.judge.dss.Lines if line.NormAmps() > 0}
        self.net.line["max_i_ka"] = self.net.line.name.map(ratings).fillna(self.net.line.max_i_ka)

    def _rows(self, table: str, column: str) -> pd.Index:
        return self.net[table].get(column, pd.Series()).dropna().index

    @property
    def positions(self) -> dict:
        """The net's taps and capacitors."""
        return {
            (table, k): self.net[table].at[k, "step" if table == "shunt" else "tap_pos"] for table, k in self.labels
        }

    def go_to(self, p_mw, controls: bool = False) -> None:
        """Solve OpenDSS at these powers, from the net's taps."""
        load = self.net.load
        self.judge.set_loads(load.name, np.asarray(p_mw) * (1 + 1j * load.q_mvar / load.p_mw))
        self.judge.dss(f"set controlmode={'static' if controls else 'off'}")
        if (positions := self.positions) != self.judge.positions(self.net, self.labels):
            self.judge.set_positions(self.net, positions)
        self.judge.solve()

    def stress(self) -> str:
        """Raise the loads, let our regulators settle, and say how OpenDSS's compare."""
        net, stress = self.net, LARGE_STRESS if self.is_large else STRESS
        net.load[["p_mw", "q_mvar"]] *= np.random.default_rng(0).uniform(*stress, (len(net.load), 1))
        self.go_to(net.load.p_mw, controls=True)
        theirs, before = self.judge.positions(net, self.labels), self.positions
        grid = read_grid(net, run_control=True, unbalanced=True)
        drawn = (grid.elements.sign * grid.elements.nominal)[grid.feeders[0].members]
        solved = grid.feeders[0].flow(Draw(drawn, drawn, np.full(len(drawn), np.inf)), np.zeros((len(drawn), 1)))
        for (table, index), position in solved.controlled_taps.items():
            net[table].at[index, "step" if table == "shunt" else "tap_pos"] = position[0]
        self.go_to(net.load.p_mw, controls=True)
        ours, resting = self.positions, self.judge.positions(net, self.labels)
        self.go_to(net.load.p_mw)
        counts = (sum(ours[label] == other[label] for label in ours) for other in (before, theirs, resting))
        return f"{len(ours)} | {len(ours) - next(counts)} | {next(counts)} | {next(counts)}"

    @cached_property
    def _customers(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The two nodes of each voltage at a customer's bus, the second of which may be the earth, and its base."""
        place = {name: k for k, name in enumerate(self.judge.dss.Circuit.AllNodeNames())}
        found = []
        for bus in self.net.bus.loc[self.net.load.bus.unique()].to_dict("records"):
            phases = [place[node] for number in (1, 2, 3) if (node := f"{bus['name']}.{number}") in place]
            if bus.get("between_phases"):
                found += [(one, other, 1000 * bus["vn_kv"]) for one in phases for other in phases if one < other]
            else:
                found += [(one, place.get(f"{bus['name']}.4", -1), 1000 * bus["vn_kv"] / 3**0.5) for one in phases]
        return tuple(map(np.array, zip(*found, strict=True)))

    def lowest_pu(self) -> float:
        """Return the lowest voltage of a customer in OpenDSS's last solution."""
        volts, (one, other, base) = (
            np.append(np.array(self.judge.dss.Circuit.AllBusVolts()).view(complex), 0),
            self._customers,
        )
        return float((np.abs(volts[one] - volts[other]) / base).min())

    def limited(self, min_vm_pu: float, max_loading_percent: float):
        """Return the net with a lower limit at the customers' buses, and one on loading."""
        net = copy.deepcopy(self.net)
        net.bus["min_vm_pu"], net.bus["max_vm_pu"] = np.where(net.bus.index.isin(net.load.bus), min_vm_pu, 0.5), 1.5
        net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = max_loading_percent
        return net

    def errors(self, count: int, seed: int) -> pd.DataFrame:
        """Return Gaussian errors of 15 % of each load."""
        values = np.random.default_rng(seed).normal(0, 0.15 * self.net.load.p_mw, (count, len(self.net.load)))
        return pd.DataFrame(values, columns=[f"load.{index}" for index in self.net.load.index])

    def obeying(self, orders: pd.DataFrame, p_mw: np.ndarray) -> np.ndarray:
        """Return what is left of the powers (cases, loads) under the orders as they are written."""
        p_mw = np.array(p_mw, ndmin=2)
        for order in orders.itertuples():
            assert order.element == "load", order
            if order.order == "share":
                p_mw[:, order.index] *= 1 - order.value / 100
            else:
                p_mw[:, order.index] = np.minimum(p_mw[:, order.index], order.value / {"kW": 1000, "MW": 1}[order.unit])
        return p_mw


def replay_shares(case: Case, net) -> None:
    """Put OpenDSS at the deterministic schedule of `net`."""
    orders = pp_drcc.drcc_opf(net, method="deterministic", unbalanced=True).orders
    assert len(orders)
    case.go_to(case.obeying(orders, net.load.p_mw)[0])


def replay_caps(case: Case, min_vm_pu: float, controls: bool, result=None) -> str:
    """Return the share of fresh cases in which caps hold in OpenDSS, and by `validate`."""
    net, fresh = case.limited(min_vm_pu, 1e5), case.errors(CASES, 2)
    result = result or pp_drcc.drcc_opf(net, case.errors(CASES, 1), run_control=controls, **CAPS)
    held = 0
    for p_mw in case.obeying(result.orders, net.load.p_mw.to_numpy() + fresh):
        case.go_to(p_mw, controls)
        held += case.lowest_pu() >= min_vm_pu
    return f"{100 * held / CASES:.1f} ({100 * pp_drcc.validate(net, result, fresh).reliability:.1f})"


def measure(name: str, master: Path) -> tuple[list[str], list[str]]:
    """Return a feeder's row of each table."""
    case = Case(master)
    as_read = largest_difference_pu(flow(case.net), case.judge)
    controls = case.stress()
    stressed = largest_difference_pu(flow(case.net), case.judge)
    voltages = [name, f"{case.judge.dss.Circuit.NumNodes():,}", f"{as_read:.0e}", f"{stressed:.0e}", controls]
    print(voltages, flush=True)

    min_vm_pu, max_loading = case.lowest_pu() + RAISED_PU, 0.8 * case.judge.loading_percent()
    caps = speed(case, min_vm_pu) if case.is_large else None
    replay_shares(case, case.limited(min_vm_pu, 1e5))
    orders = [name, f"{case.lowest_pu() - min_vm_pu:+.0e}"]
    replay_shares(case, case.limited(0.5, max_loading))
    orders.append(f"{100 * case.judge.loading_percent() / max_loading:.2f}")
    orders.append(replay_caps(case, min_vm_pu, False, caps))
    orders.append(replay_caps(case, min_vm_pu, True) if case.labels and not case.is_large else "")
    print(orders, flush=True)
    return voltages, orders


def timed(call) -> tuple[float, object]:
    """Return the CPU seconds of a call, and what it returns."""
    start = time.process_time()
    returned = call()
    return time.process_time() - start, returned


def speed(case: Case, min_vm_pu: float) -> pp_drcc.Result:
    """Time caps and `validate` against OpenDSS's solves alone, write the table, and return the caps."""
    net, fresh = case.limited(min_vm_pu, 1e5), case.errors(CASES, 2)
    caps, result = timed(lambda: pp_drcc.drcc_opf(net, case.errors(200, 1), **CAPS))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    theirs = []
    for p_mw in case.obeying(result.orders, net.load.p_mw.to_numpy() + fresh[:40]):
        case.judge.set_loads(net.load.name, p_mw * (1 + 1j * net.load.q_mvar / net.load.p_mw))
        theirs.append(timed(case.judge.solve)[0])
    solve, ours = np.mean(theirs), timed(lambda: pp_drcc.validate(net, result, fresh))[0] / CASES
    rows = [
        [
            f"`validate`, {CASES:,} cases",
            f"{1000 * ours:.1f} ms a case",
            f"{1000 * solve:.0f} ms",
            f"1 / {solve / ours:.0f}",
        ],
        ["Caps on 200 samples", f"{caps:.1f} s", f"{1000 * solve:.0f} ms", f"{caps / solve:,.0f}"],
    ]
    table = pages.table(["Call", "Time", "One OpenDSS solve", "In solves"], rows)
    memory = f"The process peaks at {peak_mb:,.0f} MB over the caps, with OpenDSS's copy of the feeder in it."
    pages.publish(PAGE, "speed", f"{table}\n\n{memory}")
    return result


def main() -> None:
    """Write the tables."""
    folder = grids.data_folder(__doc__) / "opendss"
    warnings.simplefilter("ignore", pp_drcc.DrccWarning)
    voltages, orders = zip(*(measure(name, folder / path) for name, path in FEEDERS.items()), strict=True)
    header = ["Feeder", "Nodes", "As read, pu", "Stressed, pu", "Controls", "Moved", "Same position", "Left at rest"]
    pages.publish(PAGE, "voltages", pages.table(header, [[*row[:-1], *row[-1].split(" | ")] for row in voltages]))
    header = ["Feeder", "Shares: voltage, pu", "Shares: loading, %", "Caps, %", "Caps with regulators acting, %"]
    pages.publish(PAGE, "orders", pages.table(header, orders))


if __name__ == "__main__":
    main()
