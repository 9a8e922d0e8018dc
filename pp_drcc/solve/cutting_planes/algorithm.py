"""Algorithm 1 of the paper: Kelley's cutting-plane method. Its aids stand behind `Steering`."""

from collections.abc import Callable

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.problem import Problem
from pp_drcc.solve.cutting_planes.gap import Aim, allowed_gap, proves_infeasible
from pp_drcc.solve.cutting_planes.master import Master, MasterError, Scope
from pp_drcc.solve.cutting_planes.oracle import DivergedError, Oracle, Trial
from pp_drcc.solve.cutting_planes.steering import Steering
from pp_drcc.solve.cutting_planes.summing_up import sum_up
from pp_drcc.solve.cutting_planes.trust_region import TrustRegion
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.outcome import Outcome, Status
from pp_drcc.solve.solvers.choice import Solvers

MOST_ITERATIONS = 600  # ten times what the hardest stock grid takes


class CuttingPlanes:
    """One problem with its cuts, which serve any number of runs."""

    def __init__(self, problem: Problem, solvers: Solvers, on_iteration: Callable[[], object] = lambda: None) -> None:
        self.master = Master(problem, solvers)
        self.oracle = Oracle(self.master)
        self._region = TrustRegion(problem)
        self.iterations, self._on_iteration = 0, on_iteration

    def _iterate(self, x: Floats, aim: Aim, steering: Steering, deadline: Deadline) -> tuple[Status, Trial | None]:
        """Cut until a safe point is within the gap of the master's lower bound."""
        master, oracle = self.master, self.oracle
        incumbent: Trial | None = None
        excesses: list[float] = []
        for iteration in range(MOST_ITERATIONS):
            # Find the worst distribution for the cost and for each limit at x.
            try:
                trial = oracle.evaluate(x)
            except DivergedError as error:
                return (Status.SAFE if incumbent else error.status), incumbent
            if trial.safe and (incumbent is None or trial.objective <= incumbent.objective):
                incumbent = trial

            # Stop if the bounds have met, if no point can be safe, or if time is up.
            gap = allowed_gap(master, incumbent or trial, aim.share(iteration))
            if incumbent and trial is not incumbent and master.bound - incumbent.objective > gap:
                oracle.cut()
                trial = oracle.evaluate(incumbent.x)  # a later cut has removed this safe point, which refutes it
            if incumbent and incumbent.objective - master.bound <= gap:
                return Status.OPTIMAL, incumbent
            if aim.is_met_roughly(master, trial, gap):
                return Status.OPTIMAL, trial
            if incumbent and steering.stuck_at is not None:
                return Status.SAFE, oracle.best_between(incumbent, steering.stuck_at)
            if not incumbent:
                excesses.append(trial.excess)
                if proves_infeasible(master, trial, excesses):
                    return Status.INFEASIBLE, trial
            if deadline.passed(have_safe=incumbent is not None and iteration > 0):
                return (Status.SAFE if incumbent else Status.OUT_OF_TIME), incumbent

            # Add the cuts of those distributions, and solve the master for the next x.
            oracle.cut(gap)
            try:
                x = steering.next_point(trial, gap, have_safe=incumbent is not None)
            except MasterError:
                break
            self.count_iteration()
        return (Status.SAFE if incumbent else Status.STALLED), incumbent

    def run(self, scope: Scope, start: Floats, aim: Aim, deadline: Deadline) -> Outcome:
        """Solve within `scope` from `start`, as if no decision had to be whole."""
        if scope is not self.master.scope:
            self._region = TrustRegion(self.master.problem)
        self._region.resume()
        self.master.rescope(scope)
        steering = Steering(self.master, self._region, deadline, aim.rough)
        status, final = self._iterate(np.clip(start, scope.lower, scope.upper), aim, steering, deadline)
        outcome = sum_up(self.master, status, final, steering.bound, self.iterations)
        if steering.narrowed:
            self.master.bound = steering.bound
        return outcome

    def start_afresh(self) -> None:
        """Forget all that earlier runs have learnt, in case it misleads."""
        self.master.forget_cuts()
        self.oracle, self._region = Oracle(self.master), TrustRegion(self.master.problem)

    def count_iteration(self) -> None:
        """Note that a master has been solved."""
        self.iterations += 1
        self._on_iteration()
