"""Solving some feeders over some periods at one risk level, and again at others."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.model.decisions import Kind, share_evenly
from pp_drcc.model.problem import build_problem
from pp_drcc.risk.kde import KdeRisk
from pp_drcc.risk.measure import RiskMeasure
from pp_drcc.risk.moment import MomentRisk
from pp_drcc.risk.radius import auto_tau
from pp_drcc.solve.loop import CuttingPlanes, Deadline
from pp_drcc.solve.outcome import Outcome, Status
from pp_drcc.study.options import Options
from pp_drcc.study.study import Study

_NOISE = 1e-9


@dataclass(frozen=True)
class Level:
    """The risk settings of one period."""

    method: str
    epsilon: float
    tau: float
    fitted: Ints | None  # the samples that the schedule is fitted to; None for the forecast alone
    bound: float = np.nan  # on the reliability, from the other samples

    @property
    def risk(self) -> RiskMeasure:
        """The measure that these settings stand for."""
        return KdeRisk(self.epsilon, self.tau) if self.method == "kde" else MomentRisk(self.epsilon)


def first_level(study: Study, period: int, options: Options, fitted: Ints | None = None) -> Level:
    """Return the settings that the options ask for, on the samples `fitted` or else on all."""
    fitted = np.arange(study.errors.count(period)) if fitted is None else fitted
    tau = options.tau
    if isinstance(tau, str):
        net_demand = (study.grid.elements.sign * study.grid.supplied)[:, None] * study.errors.at(period)[:, fitted]
        tau = auto_tau(net_demand.sum(axis=0))
    return Level(options.method, options.epsilon, tau, None if options.method == "deterministic" else fitted)


@dataclass(frozen=True)
class Action:
    """What one feeder's members do in one period. Each draws `setpoint + gain * error`."""

    setpoint: Complexes
    gain: Complexes
    ratio: Floats
    quantity: Ints  # (limits,) what the limits of the `BlockOutcome` bound


@dataclass(frozen=True)
class Solved:
    """One problem's end. `actions` has an entry per period, or none where the outcome has no point."""

    feeder: int
    periods: list[int]
    outcome: Outcome
    actions: list[Action]

    @property
    def safe(self) -> bool:
        """Whether the actions hold all limits."""
        return self.outcome.status in (Status.OPTIMAL, Status.SAFE)


class Attempt:
    """One problem with its cuts."""

    def __init__(
        self,
        study: Study,
        feeder: int,
        periods: list[int],
        levels: list[Level],
        options: Options,
        on_iteration: Callable[[], object],
    ) -> None:
        """`levels` has an entry for each period of the study."""
        self._feeder, self._periods, self._solved = feeder, periods, False
        members = study.grid.feeders[feeder].members
        errors = [
            np.zeros((len(members), 1)) if fitted is None else study.errors.at(period, members).take(fitted, axis=1)
            for period in periods
            for fitted in [levels[period].fitted]
        ]
        risks = [levels[period].risk for period in periods]
        self._problem = build_problem(study, feeder, periods, errors, risks, options.formulation == "paper")
        self._planes = CuttingPlanes(self._problem, options.solver, on_iteration)

    def solve(self, levels: list[Level], deadline: Deadline) -> Solved:
        """Solve at these levels, which may differ from the last ones in their epsilon."""
        if self._solved:
            self._planes.retarget([levels[period].risk for period in self._periods])
        outcome, self._solved = self._planes.solve(deadline), True
        actions = []
        for block, final in zip(self._problem.blocks, outcome.blocks, strict=False):
            x = np.where(final.x < _NOISE, block.decisions.lower, final.x)
            x = share_evenly(block.decisions, x, block.feeder.member_node, block.errors)
            actions.append(Action(*block.decisions.at(x), block.decisions.per_member(x, Kind.REDUCE), block.quantity))
        return Solved(self._feeder, self._periods, outcome, actions)

    def costed_on_all(self, study: Study, solved: Solved) -> Solved:
        """Return `solved` with its costs on all samples, which the chance of the split does not move.

        A period in which one of them diverges keeps its cost on the fitted samples.
        """
        members, blocks = study.grid.feeders[self._feeder].members, []
        for period, block, final in zip(self._periods, self._problem.blocks, solved.outcome.blocks, strict=True):
            cost = block.cost_on(study.errors.at(period, members), final.x)
            blocks.append(final if cost is None else replace(final, cost=cost))
        return replace(solved, outcome=replace(solved.outcome, blocks=tuple(blocks)))


def split_into_problems(study: Study, feeders: list[int]) -> list[tuple[int, list[int]]]:
    """Return each problem's feeder and periods: all at once where storage joins them, else one by one."""
    periods = list(range(len(study.forecast.periods)))
    return [
        (feeder, part)
        for feeder in feeders
        for part in ([periods] if study.has_storage(feeder) else [[period] for period in periods])
    ]


def share_of(deadline: Deadline, remaining: float) -> Deadline:
    """Return the deadline of the next of `remaining` pieces of work."""
    now = time.time()
    return Deadline(now + max(deadline.soft - now, 0) / max(remaining, 1), deadline.hard)
