"""The orders that the README recommends, at `reliability=0.95`: against `runopp`, and against an earlier release."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import pp_drcc
from benchmarks import grids, peers
from benchmarks.meters import swiss_homes
from benchmarks.pages import publish, table
from benchmarks.timing import cpu_seconds

ORDERS = {"Shares": "share", "Caps": "cap", "Breakers": "switch"}
SOLVERS = {"Gurobi": "gurobi", "HiGHS": "highs"}
SEEDS = range(10)
DAYS = ("2018-11-20", "2018-12-02", "2018-12-12", "2018-12-16")
STEPS = ("15min", "h")
EARLIER = "aeccd85"  # the commit of the release to compare with
# Run in a process of its own, so that it can import either release. The first solve loads the compiled code.
_SOLVE_DAYS = """
import json, pickle, sys, time, warnings, pp_drcc
warnings.simplefilter("ignore")
net, days, solvers = pickle.load(open(sys.argv[1], "rb"))
options, runs = {"shedding": "cap", "curtailment": "cap", "reliability": 0.95}, []
pp_drcc.drcc_opf(pp_drcc.cases.case33bw(), **options)
for profiles, samples in days:
    for solver in solvers:
        start = time.process_time()
        result = pp_drcc.drcc_opf(net, samples, profiles=profiles, solver=solver, **options)
        runs.append([time.process_time() - start, 1000 * result.shed_mwh, int(result.shed_mw.any(axis=1).sum())])
print(json.dumps(runs))
"""


def against_runopp(_: Path | None) -> None:
    """Time each order on each solver for ten sets of samples, each beside a run of `runopp`."""
    rows = []
    for stress in ("load", "generation"):
        net = grids.oberrhein(stress)
        runopp, runs = peers.runopp(net), {(order, solver): [] for order in ORDERS for solver in SOLVERS}
        runopp(), pp_drcc.drcc_opf(net, shedding="cap", curtailment="cap")
        for seed in SEEDS:
            theirs, samples = cpu_seconds(runopp)[0], grids.gaussian_errors(net, 1000, seed)
            for (order, solver), own in runs.items():
                options = {"shedding": ORDERS[order], "curtailment": ORDERS[order], "solver": SOLVERS[solver]}
                ours, result = cpu_seconds(partial(pp_drcc.drcc_opf, net, samples, reliability=0.95, **options))
                own.append(
                    (ours, ours / theirs, result.gap / result.action_cost, result.shed_mwh + result.curtailed_mwh)
                )
        for names, own in runs.items():
            seconds, ratio, gap, lost = np.transpose(own)
            times = f"{np.median(seconds):.2f}", f"{np.median(ratio):.2f}", f"{ratio.max():.2f}"
            rows.append(
                [stress.capitalize(), *names, *times, f"{np.median(gap):.2%}", f"{gap.max():.2%}", f"{lost.mean():.2f}"]
            )
    header = ["Stress", "Orders", "Solver", "Seconds", "Against `runopp`", "At worst", "Gap", "At worst", "MWh lost"]
    publish("speed.md", "orders", table(header, rows))


def homes(data: Path | None) -> None:
    """Give the same samples of some days of 57 homes to this release and to the earlier one."""
    if data is None:
        return
    settings, earlier, rows = [swiss_homes(data, step) for step in STEPS], _unpacked(EARLIER), []
    for day in DAYS:
        net, days = settings[0][0], [pp_drcc.samples_from_meters(actual, day, 300) for _, actual in settings]
        old, new = _solve(earlier, net, days, ["auto"]), _solve(Path(), net, days, ["auto", "highs"])
        for (profiles, _), before, now, on_highs in zip(days, old, new[::2], new[1::2], strict=True):
            times = (f"{seconds:.2f}" for seconds in (now[0], on_highs[0], before[0], now[0] / before[0]))
            rows.append([day, len(profiles), now[2], *times, f"{now[1]:.1f}", f"{before[1]:.1f}"])
    header = ["Day", "Periods", "With caps", "Seconds", "On HiGHS", "Before", "Ratio", "kWh lost", "Before"]
    publish("speed.md", "homes", table(header, sorted(rows, key=lambda row: -row[1])))


def _unpacked(commit: str) -> Path:
    """Return a folder with the package as it was at `commit`."""
    folder = grids.CACHE / commit
    if not (folder / "pp_drcc").is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", commit, "pp_drcc"])
        subprocess.run(["tar", "-x", "-C", str(folder)], input=archive, check=True)
    return folder


def _solve(release: Path, *inputs: object) -> list[list[float]]:
    """Return each run's CPU seconds, kWh lost and periods with orders, under the package in the folder `release`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "inputs.pickle"
        path.write_bytes(pickle.dumps(inputs))
        environment = os.environ | {"PYTHONPATH": str(release.resolve())}
        return json.loads(
            subprocess.check_output([sys.executable, "-c", _SOLVE_DAYS, path], cwd=folder, env=environment)
        )
