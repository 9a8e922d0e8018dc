"""Counting what happens in one period, under AC power flow and under LinDistFlow, for many cases of the errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_drcc.actions.catalogue import cost_per_hour
from pp_drcc.arrays import Bools, Floats
from pp_drcc.flow.feeder import Grid
from pp_drcc.grid.measurements import Measurements
from pp_drcc.model.operating_point import OperatingPoint, chunks
from pp_drcc.results.setpoints import Setpoints


@dataclass(frozen=True)
class Score:
    """How one model, AC or linear, judges the cases of one period."""

    cases: int
    held: float  # NaN for LinDistFlow where it does not apply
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


class _Tally:
    """One model's counts."""

    def __init__(self, places: int) -> None:
        self.beyond = np.zeros((2, places), int)
        self.held = self.converged = 0
        self.cost = 0.0  # per hour, summed over the cases that converge

    def start(self, cases: int) -> None:
        """Begin a batch of cases, to which every feeder adds."""
        self._held, self._exchange_cost = np.ones(cases, bool), np.zeros(cases)

    def add(self, point: OperatingPoint, chunk: slice, values: Floats, paid: Floats, buy: Floats, sell: Floats) -> None:
        """Count one feeder's `values`, and cost the exchange among the values `paid`."""
        (beyond, held), exchange = point.measurements.count_in(values), paid[-len(buy) :]
        self.beyond[:, point.measurements.place] += beyond
        self._held[chunk] &= held
        self._exchange_cost[chunk] += np.maximum(buy[:, None] * exchange, sell[:, None] * exchange).sum(axis=0)

    def finish(self, cost_of_cuts: Callable[[Bools], float]) -> None:
        """End the batch. `cost_of_cuts` gives the mean cost per hour of what is lost in some of its cases."""
        converged = np.isfinite(self._exchange_cost)
        if converged.any():
            self.cost += self._exchange_cost[converged].sum() + converged.sum() * cost_of_cuts(converged)
        self.held += int(self._held.sum())
        self.converged += int(converged.sum())

    def score(self, cases: int, hours: float, operation_cost: float) -> Score:
        """Sum up all batches."""
        cost = hours * self.cost / self.converged + operation_cost if self.converged else np.nan
        beyond = {(int(place), bool(side)): int(self.beyond[side, place]) for side, place in np.argwhere(self.beyond)}
        return Score(cases, self.held, cases - self.converged, float(cost), beyond)


class MonteCarlo:
    """Counts what happens in one period. Memory does not grow with the number of calls to `add`."""

    def __init__(self, grid: Grid, setpoints: Setpoints, period: int) -> None:
        self._setpoints, self._period, self._cases = setpoints, period, 0
        self.operating_points = setpoints.operating_points(grid, period)
        self._ac, self._linear = _Tally(grid.monitored.size), _Tally(grid.monitored.size)
        self._all_linear = all(own.feeder.linear is not None and not own.has_sites for own in self.operating_points)
        self._error_sum = self._error_count = self._max_vm_error = self._max_loading_error = 0.0

    def add(self, errors: Floats, kept: list[Floats] | None = None) -> None:
        """Run the cases `errors` (elements, cases). `kept` receives each feeder's AC readings."""
        setpoints, period, cases = self._setpoints, self._period, errors.shape[1]
        for tally in (self._ac, self._linear):
            tally.start(cases)
        for point in self.operating_points:
            feeder, readings = point.feeder, []
            prices = [own[period, setpoints.slacks_of(feeder)] for own in (setpoints.buy, setpoints.sell)]
            for chunk in chunks(feeder, cases):
                own = errors[feeder.members, chunk]
                ac = point.tested(own)
                self._ac.add(point, chunk, ac, point.ac(own) if point.has_sites else ac, *prices)
                if (linear := point.linear(own)) is not None:
                    self._linear.add(point, chunk, linear, linear, *prices)
                    self._compare(point.measurements.read(ac), point.measurements.read(linear), point.measurements)
                if kept is not None:
                    readings.append(point.measurements.read(ac))
            if kept is not None:
                kept.append(np.hstack(readings))
        dispatch, price = setpoints.dispatch(period), setpoints.price[period]
        in_all_cases = cost_per_hour(dispatch, price, errors)
        for tally in (self._ac, self._linear):
            tally.finish(lambda some: in_all_cases if some.all() else cost_per_hour(dispatch, price, errors[:, some]))
        self._cases += cases

    def _compare(self, ac: Floats, linear: Floats, measurements: Measurements) -> None:
        """Note LinDistFlow's errors. This uses up `linear`."""
        error = np.abs(np.subtract(linear, ac, out=linear), out=linear)
        if not (converged := np.isfinite(ac[0])).all():
            error = error[:, converged]
        self._error_sum += float(error[measurements.voltages].sum())
        self._error_count += error[measurements.voltages].size
        self._max_vm_error = max(self._max_vm_error, float(error[measurements.voltages].max(initial=0)))
        self._max_loading_error = max(self._max_loading_error, float(error[measurements.loadings].max(initial=0)))

    def verdict(self) -> Verdict:
        """Sum up the cases so far."""
        terms = self._cases, self._setpoints.hours, float(self._setpoints.devices.operation_cost[self._period])
        ac = self._ac.score(*terms)
        linear = self._linear.score(*terms) if self._all_linear else Score(self._cases, np.nan, 0, np.nan, {})
        if not self._error_count:
            return Verdict(ac, linear, np.nan, np.nan, np.nan)
        mean_error = self._error_sum / self._error_count
        return Verdict(ac, linear, mean_error / 100, self._max_vm_error / 100, self._max_loading_error)
