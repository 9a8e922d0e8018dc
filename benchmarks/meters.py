"""Backtests from the meter readings of real homes alone: caps, net meters, envelopes and three phases."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import pp_drcc
from benchmarks import grids
from benchmarks.pages import publish, table
from tests.reference_grids import european, pv_street, swiss_village

CAPS = {"shedding": "cap", "curtailment": "cap"}
CALLS = {"Default": {}, "`reliability=0.95`": {"reliability": 0.95}}
HEADER = ["Against foresight", "Lost MWh", "Periods acting", "Violated while acting", "Violated in all"]
HEADER += ["Days violated", "Worst loading", "Orders a day", "Failed"]
SPRING = {"start": "2017-04-02", "end": "2017-06-30"}
EXPORT_AT_RATING_MW = 0.0507  # of the street's homes together, when its transformer is at 100 %

Setting = tuple[pp.pandapowerNet, pd.DataFrame]


def pv_homes(data: Path) -> Setting:
    """Return the street, and its homes' demand and PV apart."""
    return pv_street(), pp_drcc.read_table(data / "households" / "pv_homes.csv")


def net_meters(data: Path, **columns: object) -> Setting:
    """Return the same with one meter a home, and with the `columns` on its loads."""
    net, actual = pv_homes(data)
    net.sgen, net.load = net.sgen.iloc[:0], net.load.assign(**columns)
    return net, actual.filter(like="load") - actual.filter(like="sgen").to_numpy()


def swiss_homes(data: Path, step: str = "h") -> Setting:
    """Return the village, and its homes' demand."""
    return swiss_village(), pp_drcc.read_table(data / "households" / "swiss_homes.csv").resample(step).mean()


def european_feeder(data: Path) -> Setting:
    """Return the feeder with 55 of the Swiss homes, and 8 kW of made-up PV on each under one sky."""
    net, (_, homes) = european("noon"), swiss_homes(data)
    rng, hour = np.random.default_rng(0), homes.index.hour.to_numpy() + 0.5
    clear_sky = np.clip(np.sin(np.pi * (hour - 6) / 12), 0, None)
    clearness = np.repeat(rng.beta(3, 1, len(homes) // 24), 24) * rng.uniform(0.85, 1, len(homes))
    net.sgen["sn_mva"] = 0.008
    pv = 0.008 * (clear_sky * clearness)[:, None] * rng.uniform(0.9, 1, (len(homes), len(net.sgen)))
    demand = pd.DataFrame(homes.to_numpy()[:, : len(net.load)], homes.index, net.load.index).add_prefix("load.")
    return net, demand.join(pd.DataFrame(pv, homes.index, net.sgen.index).add_prefix("sgen."))


def run(setting: Setting, method: str = "kde", **options: object) -> pd.Series:
    """Return the summary of one backtest under caps, with all the energy that is lost."""
    net, actual = setting
    row = pp_drcc.backtest(net, None, actual, methods=method, n_jobs=-1, **CAPS, **options).summary.iloc[0]
    return pd.concat([row, pd.Series({"lost_mwh": row.shed_mwh + row.curtailed_mwh})])


def figures(row: pd.Series, foresight: pd.Series) -> list[str]:
    """Return a backtest's line under `HEADER`."""
    return [
        f"{row.lost_mwh / foresight.lost_mwh:.2f} x",
        f"{row.lost_mwh:.2f}",
        f"{row.acting_periods:,.0f}",
        f"{row.acting_violation_rate:.1%}",
        f"{row.violation_rate:.1%}",
        f"{row.violated_days:.0f}",
        f"{row.max_loading_percent:.0f}%",
        f"{row.orders_per_day:.0f}",
        f"{row.failed_periods:.0f}",
    ]


def caps(data: Path) -> None:
    """Schedule both sets of homes under the default call and under a reliability."""
    studies = {
        "PV homes, 90 days": (pv_homes(data), SPRING),
        "The same as net meters": (net_meters(data, curtailment="cap"), SPRING),
        "Swiss homes, 21 days": (swiss_homes(data), {"start": "2018-11-26"}),
        "Their last week in quarter-hours": (swiss_homes(data, "15min"), {"start": "2018-12-10"}),
    }
    rows = []
    for name, (setting, days) in studies.items():
        foresight = run(setting, "perfect_foresight", **days)
        for call, options in CALLS.items():
            rows.append((name, call, *figures(run(setting, **days, **options), foresight)))
            print(*rows[-1], sep=" | ", flush=True)
    publish("meters.md", "caps", table(["Data", "Call", *HEADER], rows))


def margins(data: Path) -> None:
    """Show what the homes' own demand costs a cap on their PV, even if the sun were known."""
    _, actual = pv_homes(data)
    days = pd.date_range(SPRING["start"], SPRING["end"])
    forecast = pd.concat(pp_drcc.samples_from_meters(actual, day, 2)[0] for day in days).filter(like="load").sum(axis=1)
    pv, demand = (actual.loc[forecast.index].filter(like=kind).sum(axis=1) for kind in ("sgen", "load"))
    least = (pv - demand - EXPORT_AT_RATING_MW).clip(lower=0).sum()
    allowed = {f"{kw} kW": np.minimum(pv, EXPORT_AT_RATING_MW + forecast - kw / 1000) for kw in range(2, 8)}
    rows = [
        ("Against foresight", *(f"{(pv - own).sum() / least:.2f} x" for own in allowed.values())),
        ("Hours violated", *((own - demand > EXPORT_AT_RATING_MW).sum() for own in allowed.values())),
    ]
    publish("meters.md", "margins", table(["Margin", *allowed], rows))


def envelopes(data: Path) -> None:
    """Compare export limits that trust the past with envelopes, on three weeks of the net meters."""
    days, capped = {"start": "2017-04-24", "end": "2017-05-14"}, net_meters(data, curtailment="cap")
    sites = partial(run, net_meters(data, max_export_mw=0.01), **days)
    results = {
        "Caps": run(capped, **days),
        "Envelopes, the largest total": sites(),
        "Envelopes, equal": sites(allocation="equal"),
    }
    foresight = run(capped, "perfect_foresight", **days)
    rows = [(name, *figures(row, foresight)) for name, row in results.items()]
    publish("envelopes.md", "homes", table(["Order", *HEADER], rows))


def phases(data: Path) -> None:
    """Schedule the European feeder phase by phase for a week."""
    feeder, rows = partial(run, european_feeder(data), start="2018-12-10", unbalanced=True), []
    foresight = feeder("perfect_foresight")
    for call, options in CALLS.items():
        row = feeder(**options)
        rows.append((call, *figures(row, foresight), f"{row.min_vm_pu:.3f} to {row.max_vm_pu:.3f}"))
    publish("three-phases.md", "homes", table(["Call", *HEADER, "Phase voltages, pu"], rows))


def held_out(data: Path) -> None:
    """Split one day's errors on that feeder at random, fit to some, and test on the others."""
    net, actual = european_feeder(data)
    profiles, samples = pp_drcc.samples_from_meters(actual, n_samples=600)
    profiles, rows = profiles[::3], []
    numbers = np.random.default_rng(0).permutation(samples.index.levshape[1])
    for (call, options), count in zip(CALLS.items(), (100, 200), strict=True):
        fitted, unseen = (samples.loc[profiles.index, np.sort(own), :] for own in np.split(numbers, [count]))
        result = pp_drcc.drcc_opf(net, fitted, profiles=profiles, period_hours=1, unbalanced=True, **CAPS, **options)
        tested = pp_drcc.validate(net, result, unseen)
        held = tested.by_period.reliability
        worst_limit = tested.violations.groupby("period").rate.max().reindex(held.index, fill_value=0)
        shares = (f"{worst_limit.mean():.1%} ({worst_limit.max():.1%})", f"{held.mean():.1%} ({held.min():.1%})")
        rows.append((call, count, len(numbers) - count, *shares))
    header = ["Call", "Samples given", "Others", "Worst limit passed, mean (most)", "All limits hold, mean (least)"]
    publish("three-phases.md", "held-out", table(header, rows))


PARTS: dict[str, Callable[[Path], None]] = {
    part.__name__: part for part in (caps, margins, envelopes, phases, held_out)
}


def main() -> None:
    """Run all parts, or those that the environment's PARTS names."""
    data = grids.data_folder(__doc__)
    for name in os.environ.get("PARTS", "").split() or PARTS:
        PARTS[name](data)


if __name__ == "__main__":
    main()
