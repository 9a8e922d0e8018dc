"""Backtest on Elia's forecasts and measurements, July to December 2019."""

from pathlib import Path

import pandapower as pp
import pandas as pd

import pp_drcc
from benchmarks import grids
from benchmarks.pages import DOCS, publish, table

FOLLOWS = {
    "load": "load_belgium",
    "sgen.0": "wind_flanders_dso",
    "sgen.1": "pv_antwerp",
    "sgen.2": "wind_wallonia_dso",
    "sgen.3": "pv_hainaut",
}


def setting(data: Path) -> tuple[pp.pandapowerNet, pd.DataFrame, pd.DataFrame]:
    """Return the net, and the forecast and actual power of its elements."""
    net = pp_drcc.cases.case33bw("day")
    net.load[["p_mw", "q_mvar"]] *= 0.8
    net.sgen[["p_mw", "sn_mva"]] = 2.4
    forecast, actual = (pp_drcc.read_table(data / "elia_2019" / f"{name}.csv") for name in ("forecast", "actual"))
    return net, *(pp_drcc.profiles_from_series(net, series, FOLLOWS, actual.max()) for series in (forecast, actual))


def main() -> None:
    """Run the three methods, and `kde` once more with a reliability."""
    inputs = setting(grids.data_folder(__doc__))
    tested = pp_drcc.backtest(*inputs, start="2019-07-01", n_jobs=-1)
    tuned = pp_drcc.backtest(*inputs, start="2019-07-01", n_jobs=-1, methods=["kde"], reliability=0.95, n_samples=300)
    rows = [
        (
            name,
            f"{row.periods:,.0f}",
            f"{row.violation_rate:.2%}",
            f"{row.acting_periods:,.0f}",
            f"{row.acting_violation_rate:.2%}",
            f"{row.shed_mwh:.1f}",
            f"{row.curtailed_mwh:.1f}",
            f"{row.cost:,.0f}",
            f"{row.failed_periods:.0f}",
        )
        for name, row in [*tested.summary.iterrows(), ("kde, reliability 0.95, 300 samples", tuned.summary.iloc[0])]
    ]
    header = ["Method", "Hours", "Violated", "Hours acting", "Violated while acting", "Shed MWh", "Curtailed MWh"]
    publish("reliability.md", "backtest", table([*header, "Cost", "Failed hours"], rows))
    pp_drcc.plotting.backtest(tested).figure.savefig(DOCS / "images" / "backtest.png", dpi=90)


if __name__ == "__main__":
    main()
