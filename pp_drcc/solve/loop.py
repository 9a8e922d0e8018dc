"""Kelley's cutting-plane method (Algorithm 1 of the paper), with move limits and a proven gap."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.block import COST
from pp_drcc.model.paper import PaperBlock
from pp_drcc.model.problem import Problem
from pp_drcc.risk.measure import RiskMeasure
from pp_drcc.solve.directions import columns_to_close, overlapping
from pp_drcc.solve.master import Master, MasterError
from pp_drcc.solve.outcome import BlockOutcome, Outcome, Status
from pp_drcc.solve.probe import SAFE_EXCESS, DivergedError, Probe, Prober
from pp_drcc.solve.steps import MoveLimits

GAP = 1e-3  # the most, as a share of the cost of the actions
TIGHT_GAP = 2e-6  # the aim while iterations are cheap
MOST_ITERATIONS = 600


@dataclass(frozen=True)
class Deadline:
    """Wall-clock times. After `soft` a safe schedule is good enough; after `hard` the solve ends anyhow."""

    soft: float = np.inf
    hard: float = np.inf


class CuttingPlanes:
    """Solves one problem, and again under other risk measures with the cuts it has."""

    def __init__(self, problem: Problem, solver: str, on_iteration: Callable[[], object] = lambda: None) -> None:
        self._problem, self._master, self._on_iteration = problem, Master(problem, solver), on_iteration
        self._prober = Prober(self._master)
        self._x = problem.lower.copy()
        self._iterations = 0
        values = sum(len(block.quantity) * block.errors.shape[1] for block in problem.blocks)
        self._patience = 40 if values < 2_000 or isinstance(problem.blocks[0], PaperBlock) else 5

    def retarget(self, risks: list[RiskMeasure]) -> None:
        """Change the risk measures. The recent cuts are kept, moved by the change of their limit's risk."""
        self._prober.retarget(risks)
        self._master.restart()
        self._patience = 0

    def solve(self, deadline: Deadline) -> Outcome:
        """Iterate until a safe schedule is within the gap of the lower bound."""
        try:
            return self._iterate(deadline)
        except DivergedError as error:
            return self._outcome(error.status)
        except MasterError:
            return self._outcome(Status.STALLED)

    def _iterate(self, deadline: Deadline) -> Outcome:
        problem, master = self._problem, self._master
        upper, moves = problem.upper.copy(), MoveLimits(problem)
        best: Probe | None = None
        free_bound = np.inf  # the bound from before any direction of storage was fixed
        hurry_from = time.time() + (deadline.soft - time.time()) / 3
        for iteration in range(MOST_ITERATIONS):
            here = self._prober.probe(self._x)
            overlap = overlapping(here.x, problem.exclusive).any()
            if here.safe and not overlap and (best is None or here.total <= best.total):
                best = here
            allowed = self._allowed_gap(iteration, best or here)
            if best and best.total - master.bound <= allowed:
                return self._outcome(Status.OPTIMAL, best, free_bound)
            if not best and self._proves_infeasible(here, 0.99 if iteration < 30 else 0.5):
                return self._outcome(Status.INFEASIBLE, here)
            if time.time() >= (deadline.soft if best and iteration else deadline.hard):
                return self._outcome(Status.SAFE if best else Status.OUT_OF_TIME, best, free_bound)

            hurried = not best and time.time() > hurry_from
            close = here.reached and not master.excess and here.total + here.repair - master.bound < 0.8 * allowed
            if overlap and (close or hurried or iteration >= 12):
                closed, proven = columns_to_close(master, here.x, upper, 0.1 * allowed, deadline.soft - time.time())
                free_bound = max(master.bound, proven) if free_bound == np.inf else free_bound
                upper[closed], moves = 0, MoveLimits(problem)
            elif close:  # only safety is missing, and a short step is a well-predicted one
                moves.shorten()
            elif iteration and here.error < 0.15 * master.held_back:  # the move limits hold the gap open
                moves.widen()
            if master.excess > 0:
                master.stop_thinning()

            self._prober.cut(0.05 * allowed)
            box = moves.around(here.x, problem.lower, upper)
            margins = self._margins(np.inf if hurried else 0.2 * allowed, 1.5 if hurried else 1.0 if close else 0.5)
            x = master.solve(here.x, box, margins, deadline.hard)
            self._iterations += 1
            self._on_iteration()
            if x is not None:
                master.raise_bound(box, upper)
                if iteration and here.reached:
                    moves.record(x - here.x)
                self._x = x
        return self._outcome(Status.STALLED)

    def _action_cost(self, x: Floats) -> float:
        """Value each action at its net price, whichever its sign: what a battery moves counts both ways."""
        pools, spans, price = self._master.pools, self._problem.spans, self._problem.price
        return sum(
            float(np.abs(price[span] + pool.cost_slope) @ x[span]) for pool, span in zip(pools, spans, strict=True)
        )

    def _allowed_gap(self, iteration: int, probe: Probe) -> float:
        """Start tight, and ease off to `GAP` as the iterations add up."""
        steps = min(max(iteration - self._patience, 0), 10) if self._patience else 10
        return min(GAP, TIGHT_GAP * 3.0**steps) * self._action_cost(probe.x) + 1e-9 * (1 + abs(probe.total))

    def _margins(self, budget: float, factor: float) -> list[Floats]:
        """Aim inside each limit by what its cuts have lately missed, as far as `budget` pays for it."""
        pools = self._master.pools
        if self._master.excess > 0:
            return [np.zeros(len(pool.miss)) for pool in pools]
        shadows = [pool.per_function(pool.dual)[:COST] for pool in pools]
        margins = [factor * pool.miss[:COST] for pool in pools]
        price = sum(map(np.dot, shadows, margins))
        return [np.append(margin, 0) * (1 if price <= budget else budget / price) for margin in margins]

    def _proves_infeasible(self, probe: Probe, share: float) -> bool:
        """Say whether the bound shows that every point has at least `share` of this one's excess."""
        master, excess = self._master, 0.0
        if master.excess <= 0 or not probe.reached:
            return False
        for pool, values in zip(master.pools, probe.values, strict=True):
            if not np.isin(pool.block.peaks(values[:COST], SAFE_EXCESS), pool.function).all():
                return False
            excess += float(np.maximum(values[np.setdiff1d(pool.function, COST)], 0).sum())
        return excess > SAFE_EXCESS and master.bound - probe.total >= share * master.penalty * excess

    def _outcome(self, status: Status, final: Probe | None = None, free_bound: float = np.inf) -> Outcome:
        master = self._master
        if final is None:
            return Outcome(status, iterations=self._iterations, solver=master.solver)
        blocks = []
        for pool, span, values in zip(master.pools, self._problem.spans, final.values, strict=True):
            shadow, x = pool.per_function(pool.proof)[:COST], final.x[span]
            lean = pool.per_function(pool.proof * pool.lean)[:COST] / np.where(shadow > 0, shadow, 1)
            cost = float(values[COST] + pool.block.decisions.price @ x)
            blocks.append(BlockOutcome(x, cost, values[:COST], shadow, lean, pool.demand_prices()))
        bound, action_cost = min(master.bound, free_bound), self._action_cost(final.x)
        return Outcome(status, tuple(blocks), final.total, bound, action_cost, self._iterations, master.solver)
