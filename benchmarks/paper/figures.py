"""Figures 1 to 6."""

import matplotlib.pyplot as plt
import pandapower as pp
import pandas as pd

from benchmarks.pages import DOCS
from pp_drcc import Result, plotting

Results = dict[tuple[str, str], Result]  # by formulation and method


def _save(figure: plt.Figure, number: int | str) -> None:
    figure.savefig(DOCS / "images" / f"paper_{number}.png", dpi=70)
    plt.close(figure)


def curves(net: pp.pandapowerNet, profiles: pd.DataFrame) -> None:
    """Figure 1: our daily curves, as shares of base load and rated power."""
    figure, ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
    for label, table, index in (("load", "load", 0), ("wind", "sgen", 0), ("PV", "sgen", 1)):
        ax.plot(profiles[f"{table}.{index}"] / net[table].p_mw[index], marker=".", label=label)
    ax.set(xlabel="hour", ylabel="share of base load or rating")
    ax.legend(frameon=False)
    _save(figure, 1)


def panels(number: int | str, results: Results, draw: object) -> None:
    """Draw each method in a column and each formulation in a row, with one legend."""
    figure, axes = plt.subplots(2, 3, figsize=(13, 6.5), sharex=True, sharey=True, layout="constrained")
    entries = {}
    for ax, ((formulation, method), result) in zip(axes.flat, results.items(), strict=True):
        draw(result, ax=ax)
        ax.set_title(f"{method}, {formulation}", loc="left")
        ax.get_legend().remove()
        ax.label_outer()
        entries |= dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)
    _save(figure, number)


def evening(buses: int, net: pp.pandapowerNet, results: Results) -> None:
    """Figure 2, and the panel of it that the README shows."""
    if buses == 33:
        ax = plt.figure(figsize=(11, 4), layout="constrained").add_subplot()
        _save(plotting.voltage_profile(net, results["ac", "kde"], ax=ax).figure, "2_default")
    panels(f"2_{buses}", results, lambda result, ax: plotting.voltage_profile(net, result, ax=ax))


def day(buses: int, results: Results) -> None:
    """Figures 3 and 4, or 5 and 6."""
    first = 3 if buses == 33 else 5
    panels(first, results, plotting.voltage_extremes)
    panels(first + 1, results, plotting.schedule)
