"""Hints about inputs that can be solved, but are probably not what the user meant."""

import numpy as np

from pp_drcc.arrays import Complexes
from pp_drcc.flow.draw import Draw
from pp_drcc.flow.feeder import Feeder
from pp_drcc.study.grid_hints import grid_hints
from pp_drcc.study.study import Study

_OVERLOAD_FACTOR = 30
_ERROR_FACTOR = 10  # times the largest forecast
_FEWEST_TO_JUDGE = 10
_UNITS = "Check the units: {} in MW, not kW. For files, pass unit='kW' (--unit kW) or put [kW] in the headers."


def input_hints(study: Study) -> list[str]:
    """Return a sentence or two for each likely slip in the powers or the samples."""
    peak = int(np.argmax(np.abs(study.forecast.power).sum(axis=1)))
    return [*filter(None, (_units_hint(study, peak), _samples_hint(study, peak))), *grid_hints(study.grid)]


def _overload(feeder: Feeder, drawn: Complexes) -> float:
    """Return the largest share of a rating. A drop of 10 % counts as a full one, for grids whose lines have none."""
    if feeder.linear is None:
        return 0.0
    values = feeder.linear.measure(Draw(drawn, drawn, np.full(len(drawn), np.inf)), np.zeros((len(drawn), 1)))[:-1, 0]
    nodes = len(feeder.fixed_demand)
    return float(max(np.abs(values[:nodes] - values[0]).max() / 10, values[nodes:].max(initial=0) / 100))


def _units_hint(study: Study, peak: int) -> str:
    drawn = study.forecast.power[peak] * study.grid.elements.sign
    for feeder in study.grid.feeders:
        if (factor := _overload(feeder, drawn[feeder.members])) > _OVERLOAD_FACTOR:
            table, index = feeder.slacks[0]
            return (
                f"The powers under {table} {index} are about {factor:.0f} times what its grid "
                f"can carry. {_UNITS.format('p_mw, profiles and samples are')}"
            )
    return ""


def _samples_hint(study: Study, peak: int) -> str:
    """Judge the samples of the period `peak`, if the user gave any."""
    if study.errors.scale is not None or not study.errors.count(peak):
        return ""
    is_power = np.abs(study.grid.elements.sign)
    errors, forecast = study.errors.at(peak) * is_power[:, None], np.abs(study.forecast.power.real)
    size = np.abs(errors).mean(axis=1)
    largest = forecast.max(axis=0)[size > 0].sum()
    if size.sum() > _ERROR_FACTOR * largest > 0 and any(
        _overload(feeder, size[feeder.members] + 0j) > 1 for feeder in study.grid.feeders
    ):
        return f"The samples are about {size.sum() / largest:.0f} times the forecast. {_UNITS.format('samples are')}"
    if errors.shape[1] < _FEWEST_TO_JUDGE:
        return ""
    if errors.min(initial=0) >= 0 and size.sum() > forecast[peak, size > 0].sum() / 2 > 0:
        return (
            "No sample is negative, and they are about as large as the forecast, so they look like powers. "
            "Samples are errors: subtract the forecast from the actual values."
        )
    if errors.size and not any(table.any() for table in study.errors.tables):
        return "All samples are zero, so the schedule allows for no error. Check that actual differs from forecast."
    return ""
