"""`report.html`: one offline page, with the verdict first."""

import base64
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools
from pp_drcc.results.result import Result
from pp_drcc.results.validation import Validation

_MOST_ROWS = 100
_LIMIT_WORDS = {
    "min_vm_pu": "voltage ≥ {:g} pu",
    "max_vm_pu": "voltage ≤ {:g} pu",
    "max_loading_percent": "loading ≤ {:g} %",
}


def report(
    net: pandapowerNet,
    result: Result,
    fresh: Validation | None,
    wanted: float,
    source: str,
    warnings: list[str],
    pictures: bool,
) -> str:
    """Return the page. `fresh` is a check on new cases, if there is one, and `wanted` the reliability aimed at."""
    reliability, basis = _reliability(result, fresh)
    periods = _span(result, np.ones(len(result.periods), bool), dated=True)
    unserved = result.unserved_mw.to_numpy().sum() * result.period_hours
    figures = [
        (f"{result.cost:,.2f}", "cost of energy and cuts"),
        (f"{result.shed_mwh:,.4g} MWh", "load shed"),
        (f"{result.curtailed_mwh:,.4g} MWh", "generation curtailed"),
        *([(f"{unserved:,.4g} MWh", "not connected")] if unserved else []),
        (f"{reliability:.1%}", "AC reliability"),
    ]
    holds, tested = reliability >= wanted - 1e-12, result.reliability_bound is not None or fresh is not None
    verdict = "Below" if not holds else "Meets" if tested else "Not tested on new errors, but on its own meets"
    page = Template((files(__package__) / "report.html").read_text(encoding="utf-8"))
    return page.substitute(
        title=escape(f"Schedule for {net.name or source}"),
        subtitle=escape(
            f"{source} · {len(result.periods)} x {result.period_hours:g} h"
            + f" · {periods}" * (len(result.periods) > 1)
        ),
        tone="bad" if not holds else "good" if tested else "warning",
        verdict=escape(f"{verdict} the {100 * wanted:.4g}% aimed at. {basis}"),
        figures="".join(f"<div><b>{value}</b>{label}</div>" for value, label in figures),
        warnings="".join(f'<p class="warning">{escape(text)}</p>' for text in warnings),
        cuts=_cuts(result),
        flexibility=_flexibility(result),
        limits=_limits(result),
        pictures=_pictures(net, result, fresh) if pictures else "<p>Pictures need matplotlib.</p>",
        method=escape(
            f"Method {result.method}, formulation {result.formulation}, epsilon {result.epsilon:.3g}, "
            f"tau {result.tau:.3g}. "
            f"Solved on {result.solver} to within {result.gap:.2g} of the model's least cost"
            f"{', when the time limit ended the search' * (not result.optimal)}."
        ),
    )


def _reliability(result: Result, fresh: Validation | None) -> tuple[float, str]:
    """Return the most telling figure that there is, and a sentence on what it rests on."""
    worst = " of the worst period" * (len(result.periods) > 1)
    if result.reliability_bound is not None:
        return result.reliability_bound, (
            f"All limits hold under AC power flow with a probability of at least {result.reliability_bound:.1%}, shown "
            f"at {result._options.confidence:.0%} confidence on held-out samples{worst}."
        )
    if fresh is not None:
        return (
            fresh.reliability,
            f"All limits hold under AC power flow in {fresh.reliability:.1%} of {fresh.cases_text}{worst}.",
        )
    return result.ac_check.reliability, (
        f"All limits hold under AC power flow in {result.ac_check.reliability:.1%} of "
        f"{result.ac_check.cases_text}{worst}. The schedule was fitted to them, so expect less on new errors; "
        "--reliability tests it on held-out samples."
    )


def _cuts(result: Result) -> str:
    setpoints = result._setpoints
    energy, roster = setpoints.cut.sum(axis=0) * result.period_hours, setpoints.roster
    rows = [
        (
            f"{roster.table[k]} {roster.index[k]}",
            roster.name[k],
            "shed" if roster.table[k] == "load" else "curtailed",
            _span(result, setpoints.ratio[:, k] > 0),
            f"{energy[k]:.4f}",
            f"{setpoints.cut[:, k].max():.4f}",
            f"{setpoints.ratio[:, k].max():.1%}",
        )
        for k in np.argsort(-energy, kind="stable")
        if setpoints.ratio[:, k].any()
    ]
    header = ("Element", "Name", "Action", "When", "MWh", "Most MW", "Largest share")
    return _table(header, rows, 3, "schedule.csv") if rows else "<p>No load is shed and no generation is curtailed.</p>"


def _flexibility(result: Result) -> str:
    setpoints = result._setpoints
    roster, rows = setpoints.roster, []
    support = setpoints.reactive_support
    stored = setpoints.power.real * np.isfinite(setpoints.outputs["e_mwh"])
    for values, unit, words in ((stored, "MW", ("charges", "discharges")), (support, "Mvar", ("raises Q", "lowers Q"))):
        for k in np.flatnonzero((np.abs(values) > 1e-6).any(axis=0)):
            for own, word in zip((values[:, k], -values[:, k]), words, strict=True):
                if (own > 1e-6).any():
                    element = f"{roster.table[k]} {roster.index[k]}"
                    rows.append((element, roster.name[k], word, _span(result, own > 1e-6), f"{own.max():.4f} {unit}"))
    table = _table(("Element", "Name", "Action", "When", "At most"), rows, 1, "schedule.csv")
    return f"<h2>Storage and inverters</h2>{table}" if rows else ""


def _limits(result: Result) -> str:
    binding, rows = result.binding, []
    binding = binding.assign(saving=binding["shadow_price"] * np.where(binding["element"] == "bus", 0.01, 1))
    limits = [own for _, own in binding.groupby(["element", "index", "limit"], sort=False)]
    for own in sorted(limits, key=lambda own: -own["saving"].sum()):
        first = own.iloc[0]
        unit = "0.01 pu" if first["element"] == "bus" else "point"
        rows.append(
            (
                f"{first['element']} {first['index']}",
                first["name"],
                _LIMIT_WORDS[first["limit"]].format(first["value"]),
                _span(result, np.asarray(result.periods.isin(own["period"]))),
                f"{own['saving'].sum():,.2f} per {unit}",
            )
        )
    header = ("Element", "Name", "Limit", "When", "Saving if relaxed")
    return _table(header, rows, 1, "summary.json") if rows else "<p>No limit binds.</p>"


def _pictures(net: pandapowerNet, result: Result, fresh: Validation | None) -> str:
    from pp_drcc import plotting
    from pp_drcc.plotting.style import as_png

    cut = result._setpoints.cut.sum(axis=1)
    period = result.periods[int(np.argmax(cut))] if cut.any() else (fresh or result.ac_check).worst_period
    drawings: dict[str, Callable[[Any], object]] = {}
    if len(result.periods) > 1:
        drawings["The schedule over the periods"] = lambda ax: plotting.schedule(result, ax=ax)
        drawings["Voltage extremes over the periods"] = lambda ax: plotting.voltage_extremes(result, ax=ax)
    drawings["Voltage along the feeder"] = lambda ax: plotting.voltage_profile(net, result, period, ax=ax)
    drawings["The grid coloured by risk"] = lambda ax: plotting.grid_risk(net, result, period, validation=fresh, ax=ax)
    return "".join(
        f'<img alt="{text}" src="data:image/png;base64,{base64.b64encode(as_png(draw)).decode()}">'
        for text, draw in drawings.items()
    )


def _span(result: Result, chosen: Bools, dated: bool = False) -> str:
    """Name the runs of `chosen` periods. Times run to the end of their last period."""
    periods, runs = result.periods, np.flatnonzero(np.diff(np.r_[False, chosen, False])).reshape(-1, 2)
    if chosen.all() and len(periods) > 1 and not dated:
        return "throughout"
    if isinstance(periods, pd.DatetimeIndex):
        form = "%H:%M" if periods[0].date() == periods[-1].date() and not chosen.all() else "%Y-%m-%d %H:%M"
        length = pd.Timedelta(hours=result.period_hours)
        texts = [f"{periods[first]:{form}} to {periods[stop - 1] + length:{form}}" for first, stop in runs]
    else:
        texts = [f"{periods[first]}" + f" to {periods[stop - 1]}" * int(stop - first > 1) for first, stop in runs]
        texts[0] = f"period {texts[0]}"
    return ", ".join(texts[:6]) + f" and {len(texts) - 6} more" * (len(texts) > 6)


def _table(header: Sequence[str], rows: Sequence[Sequence[object]], numbers: int, rest_in: str) -> str:
    """Return a table whose last `numbers` columns are set to the right. Every cell is escaped here."""

    def line(tag: str, cells: Iterable[object]) -> str:
        marks = [""] * (len(header) - numbers) + [' class="number"'] * numbers
        return (
            "<tr>"
            + "".join(f"<{tag}{mark}>{escape(str(cell))}</{tag}>" for mark, cell in zip(marks, cells, strict=True))
            + "</tr>"
        )

    more = f"<p>{len(rows) - _MOST_ROWS} further rows are in {rest_in}.</p>" * (len(rows) > _MOST_ROWS)
    return f"<table>{line('th', header)}{''.join(line('td', row) for row in rows[:_MOST_ROWS])}</table>{more}"
