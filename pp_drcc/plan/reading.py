"""Reading all inputs of a solve into a `Study`, with the size checks and the warnings."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.arguments import check_number
from pp_drcc.grid.grid import read_grid
from pp_drcc.plan.levels import check_sample_counts, default_sample_count
from pp_drcc.sizes import MOST_FEEDER_VALUES, MOST_SAMPLE_VALUES, MOST_SCHEDULE_VALUES, refuse_beyond
from pp_drcc.study.notices import warn_of_study
from pp_drcc.study.options import Options
from pp_drcc.study.prices import Price, read_prices
from pp_drcc.study.rules import read_rules
from pp_drcc.study.study import Study
from pp_drcc.uncertainty.profiles import Profiles, periods_of, read_forecast
from pp_drcc.uncertainty.samples import Samples, default_errors, read_errors, sample_periods


def read_study(
    net: pandapowerNet,
    samples: Samples | None,
    profiles: Profiles | None,
    period_hours: float | None,
    prices: tuple[Price | None, Price | None, Price],
    options: Options,
) -> Study:
    """Read the inputs. `prices` are those of buying, selling and shedding."""
    if period_hours is not None:
        check_number("period_hours", period_hours, "(0, inf)")
    grid = read_grid(net)
    rules = read_rules(net, grid)
    periods = _periods(samples, prices) if profiles is None else periods_of(profiles)
    rows = len(grid.watched.name) + len(grid.elements.index)
    refuse_beyond(
        "(buses + branches + elements) x periods", rows * len(periods), MOST_SCHEDULE_VALUES, "Split the run."
    )
    forecast = read_forecast(grid.elements, profiles, periods, period_hours)
    if samples is None:
        count = default_sample_count(options)
        refuse_beyond("elements x samples", count * len(grid.elements.index), MOST_SAMPLE_VALUES, "Ask for less.")
        errors = default_errors(grid.elements, forecast, count, options.seed)
    else:
        errors = read_errors(grid.elements, samples, periods)
    counts = [errors.count(period) for period in range(len(periods))]
    check_sample_counts(counts, periods, options)
    study = Study(grid, rules, forecast, errors, read_prices(net, grid, periods, *prices))
    _check_problem_sizes(study, counts)
    options.warn_of_slips()
    warn_of_study(net, study)
    return study


def _periods(samples: Samples | None, prices: tuple[Price | None, ...]) -> pd.Index:
    """Without profiles, the periods are those of the samples, else those of a series of prices."""
    periods = sample_periods(samples)
    if len(periods) == 1 and isinstance(periods, pd.RangeIndex):
        for price in prices:
            if isinstance(price, pd.Series) and len(price):
                return price.index
            if isinstance(price, list | tuple | np.ndarray) and np.ndim(np.array(price, object)) == 1 and len(price):
                return pd.RangeIndex(len(price), name="period")
    return periods


def _check_problem_sizes(study: Study, counts: list[int]) -> None:
    for number, feeder in enumerate(study.grid.feeders):
        coupled = study.has_storage(number)
        refuse_beyond(
            f"(buses + elements) x samples{' x periods' * coupled} under {feeder.slack[0]} {feeder.slack[1]}",
            (len(feeder.fixed_demand) + len(feeder.members)) * (sum(counts) if coupled else max(counts)),
            MOST_FEEDER_VALUES,
            f"Use fewer samples{' or periods: storage joins them into one problem' * coupled}.",
        )
