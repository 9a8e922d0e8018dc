"""Running one period's set-points through AC power flow and LinDistFlow, for many cases of the errors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pp_drcc.arrays import Bools, Complexes, Floats
from pp_drcc.grid.grid import Feeder, Grid
from pp_drcc.results.setpoints import Setpoints

_CHUNK_VALUES = 50_000  # nodes x cases at a time


class Operation:
    """A feeder whose members draw `setpoint + gain * error`."""

    def __init__(self, feeder: Feeder, setpoint: Complexes, gain: Complexes) -> None:
        self.feeder, self._setpoint, self._gain = feeder, setpoint, gain
        self.demand = feeder.demand(setpoint, gain, np.zeros((len(gain), 1)))  # (nodes, 1) at the forecast
        self.voltage = feeder.ac.solve(self.demand, tolerance=1e-10)  # NaN if it diverges

    def demands(self, errors: Floats) -> Iterator[tuple[slice, Complexes]]:
        """Yield chunks of the cases in `errors` (members, cases), each with its nodal demand."""
        width = max(16, _CHUNK_VALUES // len(self.demand))
        for first in range(0, errors.shape[1], width):
            chunk = slice(first, first + width)
            yield chunk, self.feeder.demand(self._setpoint, self._gain, errors[:, chunk])

    def ac(self, demand: Complexes) -> tuple[Floats, Floats]:
        """Return the gauges' readings, and the MW drawn from the slack. Both are NaN in a case that diverges."""
        start = self.voltage if np.isfinite(self.voltage[0, 0]) else None
        values, exchange = self.feeder.ac.measure(demand, self.feeder.ac.solve(demand, start))
        return self.feeder.gauges.read(values), exchange

    def linear(self, demand: Complexes) -> tuple[Floats, Floats]:
        """Return the same by LinDistFlow."""
        values, exchange = self.feeder.linear.measure(demand)
        return self.feeder.gauges.read(values), exchange

    def holds(self, errors: Floats) -> Bools:
        """Return the cases in which the AC power flow converges within all limits."""
        held = np.empty(errors.shape[1], bool)
        for chunk, demand in self.demands(errors):
            readings = self.ac(demand)[0]
            below, above = self.feeder.gauges.beyond(readings)
            held[chunk] = ~(below | above).any(axis=0) & np.isfinite(readings[0])
        return held


@dataclass(frozen=True)
class Score:
    """How one model, AC or linear, judges the cases of one period."""

    cases: int
    held: int
    diverged: int
    cost: float  # mean over the cases that converge
    beyond: "dict[tuple[int, bool], int]"  # (place, upper side) -> cases, where there are any


@dataclass(frozen=True)
class Verdict:
    """Both scores of one period, and LinDistFlow's error over all buses or branches and all cases."""

    ac: Score
    linear: Score
    mean_error_pu: float
    max_error_pu: float
    max_error_percent: float


class MonteCarlo:
    """Counts what happens in one period. Memory does not grow with the number of calls to `add`."""

    def __init__(self, grid: Grid, setpoints: Setpoints, period: int) -> None:
        self._setpoints, self._period = setpoints, period
        setpoint, gain = setpoints.drawn(period)
        self.operations = [Operation(feeder, setpoint[feeder.members], gain[feeder.members]) for feeder in grid.feeders]
        self._cases = 0
        # The first axis is the model: AC, then linear.
        self._held, self._converged = np.zeros((2, 2), int)
        self._cost = np.zeros(2)
        self._beyond = np.zeros((2, 2, len(grid.watched.name)), int)
        self._error_sum = self._error_count = self._max_vm_error = self._max_loading_error = 0.0

    def add(self, errors: Floats, kept: list[Floats] | None = None) -> None:
        """Run the cases `errors` (elements, cases). `kept` receives each feeder's AC readings."""
        setpoints, period, count = self._setpoints, self._period, errors.shape[1]
        held, cost = np.ones((2, count), bool), np.zeros((2, count))
        for operation, buy, sell in zip(self.operations, setpoints.buy[period], setpoints.sell[period], strict=True):
            feeder, chunks = operation.feeder, []
            for chunk, demand in operation.demands(errors[feeder.members]):
                models = operation.ac(demand), operation.linear(demand)
                for model, (readings, exchange) in enumerate(models):
                    for side, beyond in enumerate(feeder.gauges.beyond(readings)):
                        if (broken := beyond.any(axis=0)).any():
                            self._beyond[model, side, feeder.gauges.place] += beyond[:, broken].sum(axis=1)
                            held[model, chunk] &= ~broken
                    cost[model, chunk] += np.maximum(buy * exchange, sell * exchange) + 0 * readings[0]
                self._compare(models[0][0], models[1][0], len(feeder.buses))
                chunks += [models[0][0]] * (kept is not None)
            if kept is not None:
                kept.append(np.hstack(chunks))
        for model, converged in enumerate(np.isfinite(cost)):
            if converged.any():
                mean_errors = (errors if converged.all() else errors[:, converged]).mean(axis=1)
                actions = setpoints.price[period] @ setpoints.lost(period, mean_errors)
                self._cost[model] += cost[model, converged].sum() + converged.sum() * actions
            self._held[model] += (held[model] & converged).sum()
            self._converged[model] += converged.sum()
        self._cases += count

    def _compare(self, ac: Floats, linear: Floats, buses: int) -> None:
        error = np.abs(linear - ac)
        if not (converged := np.isfinite(ac[0])).all():
            error = error[:, converged]
        self._error_sum += float(error[:buses].sum())
        self._error_count += error[:buses].size
        self._max_vm_error = max(self._max_vm_error, float(error[:buses].max(initial=0)))
        self._max_loading_error = max(self._max_loading_error, float(error[buses:].max(initial=0)))

    def verdict(self) -> Verdict:
        """Sum up the cases so far."""
        ac, linear = (
            Score(
                cases=self._cases,
                held=int(held),
                diverged=self._cases - int(converged),
                cost=float(self._setpoints.hours * cost / converged) if converged else np.nan,
                beyond={(int(place), bool(side)): int(beyond[side, place]) for side, place in np.argwhere(beyond)},
            )
            for held, converged, cost, beyond in zip(self._held, self._converged, self._cost, self._beyond, strict=True)
        )
        if not self._error_count:
            return Verdict(ac, linear, np.nan, np.nan, np.nan)
        mean_error = self._error_sum / self._error_count
        return Verdict(ac, linear, mean_error / 100, self._max_vm_error / 100, self._max_loading_error)
