"""What `backtest` returns."""

import numpy as np
import pandas as pd


class Backtest:
    """How each method would have done.

    Attributes:
        by_period: One row per method and period: what was scheduled, whether the schedule `acts`, whether
            the period was `measured`, whether a limit was `violated` under AC, what was really shed and
            curtailed, the cost, the extremes, and whether the solve `failed`.
        summary: One row per method, over the measured periods.
        period_hours: The length of a period.
    """

    def __init__(self, by_period: pd.DataFrame, period_hours: float) -> None:
        self.by_period, self.period_hours = by_period, period_hours
        rows = {}
        for method, record in by_period.groupby(level="method", sort=False):
            measured = record[record["measured"]]
            acting = measured[measured["acts"]]
            rows[method] = {
                "periods": len(measured),
                "violation_rate": measured["violated"].mean(),
                "acting_periods": len(acting),
                "acting_violation_rate": acting["violated"].mean() if len(acting) else np.nan,
                "shed_mwh": measured["shed_mw"].sum() * period_hours,
                "curtailed_mwh": measured["curtailed_mw"].sum() * period_hours,
                "cost": measured["cost"].sum(),
                "failed_periods": int(record["failed"].sum()),
            }
        self.summary: pd.DataFrame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")

    def __repr__(self) -> str:
        periods = self.by_period.index.get_level_values("period")
        share, amount = "{:.2%}".format, "{:,.2f}".format
        table = self.summary.rename_axis(None).to_string(
            formatters={"violation_rate": share, "acting_violation_rate": share}, float_format=amount
        )
        return f"Backtest from {periods[0]} to {periods[-1]}, under AC power flow\n{table}"
