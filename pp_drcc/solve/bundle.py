"""The method: a trust-region bundle method on an exact penalty, with downshifted cuts and a ratio test.

`_Run.iterate` is the loop, and docs/model.md explains it. On a convex model no cut is ever shifted, and without the
trust region the loop is then Algorithm 1 of the paper: Kelley's cutting-plane method.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.model.problem import Problem
from pp_drcc.solve import settings
from pp_drcc.solve.cuts import Cuts
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.duals import action_cost, sum_up
from pp_drcc.solve.master import Master, Step
from pp_drcc.solve.oracle import Oracle, Scope, Trial
from pp_drcc.solve.outcome import Outcome, Status
from pp_drcc.solve.penalty import ExactPenalty
from pp_drcc.solve.settings import Aim
from pp_drcc.solve.solvers.choice import Solvers
from pp_drcc.solve.trust_region import TrustRegion


class Bundle:
    """One problem with its cuts, which serve any number of runs."""

    def __init__(self, problem: Problem, solvers: Solvers, on_iteration: Callable[[], object] = lambda: None) -> None:
        self.problem, self.oracle, self.iterations = problem, Oracle(problem), 0
        self._solvers, self._on_iteration = solvers, on_iteration
        self.forget()

    def forget(self) -> None:
        """Drop all that earlier runs have learnt, in case it misleads."""
        self.cuts, self.region = Cuts(self.problem), TrustRegion(self.problem)
        self.master = Master(self.problem, self.cuts, self._solvers)
        self._certificates: dict[float, Step] = {}  # of the last run with each weight on the cost

    def minimise(self, scope: Scope, start: Floats, aim: Aim, deadline: Deadline) -> Outcome:
        """Search from `start` until a safe point is within the gap of the lower bound. Integers are relaxed."""
        if self.cuts.compress():
            self.master.restart()
            self._certificates.clear()
        if (first := self.evaluate(scope, np.clip(start, scope.lower, scope.upper))) is None:
            return self.sum_up(Status.STALLED, scope, None)
        if first.x.any() and not len(self.cuts):  # a warm start is of use only with the limits that are about to bind
            near = self.problem.peaks(first.violation, -settings.NEARLY_SAFE)
            self.cuts.add(first := self.oracle.evaluate(scope, first.x, near) or first, near)
        self.region.begin(scope)
        run = _Run(self, scope, first, aim, deadline)
        run.raise_bound(self._certificates.get(scope.cost_weight))  # duals bound any scope, and its neighbours well
        status = run.iterate()
        if not run.certificate.is_elastic:
            self._certificates[scope.cost_weight] = run.certificate
        if status is Status.OPTIMAL:
            return self.sum_up(status, scope, run.within_gap(aim.last) or run.centre, run.certificate)
        if run.incumbent:
            return self.sum_up(Status.SAFE, scope, run.incumbent, run.certificate)
        return self.sum_up(status, scope, run.centre if status is Status.INFEASIBLE else None, run.certificate)

    def evaluate(self, scope: Scope, x: Floats) -> Trial | None:
        """Judge `x`, or return None if a power flow diverges. The cuts stay as they are."""
        return self.oracle.evaluate(scope, x, self.cuts.is_cut)

    def sum_up(self, status: Status, scope: Scope, final: Trial | None, certificate: Step | None = None) -> Outcome:
        """Return the outcome at `final`, with the lower bound and the shadow prices of `certificate`."""
        bound = self.master.lower_bound(scope, certificate) if certificate else -np.inf
        outcome = Outcome(
            status, self.problem.cells, bound=bound, iterations=self.iterations, solver=self.master.solver
        )
        if final is None:
            return outcome
        self.oracle.remember(final)
        return sum_up(self.cuts, scope, final, certificate.cut_dual if certificate else np.zeros(0), outcome)

    def count_iteration(self) -> None:
        """Note that a master problem has been solved."""
        self.iterations += 1
        self._on_iteration()


class _Run:
    """One search.

    Attributes:
        centre: The point that was last accepted. It need not be safe.
        incumbent: The cheapest safe point so far.
        step: The master's last solution.
        certificate: The solution whose duals give the highest lower bound, which is `bound`.
    """

    def __init__(self, bundle: Bundle, scope: Scope, first: Trial, aim: Aim, deadline: Deadline) -> None:
        self._bundle, self._problem, self._cuts, self._master = bundle, bundle.problem, bundle.cuts, bundle.master
        self._scope, self._aim, self._deadline = scope, aim, deadline
        self.centre, self.incumbent = first, first if first.safe else None
        self._penalty = ExactPenalty(bundle.cuts, bundle.master.penalty, first)
        self.step = self.certificate = Step(first.x, np.zeros(0), np.zeros(0))
        self._miss = np.zeros(len(first.values))  # by how much each function's cuts have lately missed it
        self._multipliers: Floats = np.zeros(len(first.values))  # of each limit in the last step, in money per percent
        self._least_distance, self._gained_at = np.inf, 0  # see `_note_progress`
        self._cut(first, gap=0.0)
        self.step = self.certificate = self._master.without_limits(scope, first.x)
        self.bound, self._steps, self._bounded_at = self._master.lower_bound(scope, self.certificate), 0, 0

    def iterate(self) -> Status:
        """Step until the gap is closed, or until no step promises anything."""
        while self._is_gaining():
            share = self._aim.share(self._steps)
            if self.within_gap(share):
                return Status.OPTIMAL
            if self._deadline.passed(have_safe=self.incumbent is not None and self._steps > 0):
                return Status.OUT_OF_TIME

            # 1. Solve the master problem within the trust region. Its duals also give the lower bound.
            gap = self._in_money(share)
            if (local := self._solve_master(gap)) is None:
                return Status.OUT_OF_TIME if self._deadline.passed(have_safe=False) else Status.STALLED
            predicted = self._penalty.predicted_decrease(local, self.step.x)
            is_stationary = self._is_stationary(predicted, gap)
            if predicted < settings.LAGGING * gap and not self.step.is_elastic and not self.within_gap(share):
                self._bound_without_region(at_once=is_stationary)

            # 2. Stop if the bounds have met, or if the cuts see no way to lower the penalty function.
            if self.within_gap(self._aim.last if is_stationary else share):
                return Status.OPTIMAL
            if self.bound > self._aim.cutoff and not self.certificate.is_elastic:
                return Status.STALLED
            if is_stationary:
                if self._is_infeasible() or not (self._bundle.region.reopen() or self._master.stop_being_sparse()):
                    return Status.INFEASIBLE
                continue

            # 3. Run the power flows at the master's point, and find the worst distribution for each limit there.
            trial = self._bundle.evaluate(self._scope, self.step.x)
            if trial is None and not self.centre.meets_rows:
                return Status.STALLED

            # 4. Accept the step if it achieves a part of what was predicted. Else the trust region shrinks.
            accepted = True  # the first point that meets the linear rows always is
            if self.centre.meets_rows:
                accepted, ratio = self._penalty.ratio_test(local, trial, predicted) if trial else (False, -np.inf)
                self._bundle.region.adapt(self.centre.x, self.step, ratio if accepted else None, self._mispricing())

            # 5. Add the cuts of those distributions, and shift down those that claim too much at the centre.
            if trial is not None:
                self._learn_from(trial, accepted, gap)
        return Status.INFEASIBLE if self.step.is_elastic and self._is_infeasible() else Status.STALLED

    def within_gap(self, share: float) -> Trial | None:
        """Return the incumbent if it is so near the bound. For a rough aim a centre will do that lacks only safety."""
        centre, gap = self.centre, self._in_money(share)
        if self.incumbent and self.incumbent.objective - self.bound <= gap:
            return self.incumbent if self.bound - self.incumbent.objective <= gap or self.incumbent is centre else None
        return centre if self._aim.rough and self._lacks_only_safety(self._in_money(share, centre)) else None

    def _lacks_only_safety(self, gap: float) -> bool:
        """Say whether the centre would be within the gap even after paying for its small violations."""
        centre = self.centre
        if not (self._steps and centre.meets_rows) or self.step.is_elastic:
            return False
        repair = self._multipliers @ np.maximum(centre.violation, 0)
        is_near = centre.violation.max() < settings.NEARLY_SAFE  # a limit that has just come up has no multiplier
        return bool(is_near and max(centre.objective - self.bound, 0) + repair <= gap)

    def _in_money(self, share: float, at: Trial | None = None) -> float:
        """Return the gap of `share`, at the best point unless another is given."""
        best = at or self.incumbent or self.centre
        return share * action_cost(self._cuts, self._scope, best.x) + settings.COST_NOISE * (1 + abs(best.objective))

    def _solve_master(self, gap: float) -> Scope | None:
        """Take the next step, and return the scope that it had. Returns None if the master has no solution."""
        for local in self._scopes_of_step(gap):
            step = self._master.solve(local, self.centre.x, self.step, self._deadline)
            if step is None or not step.is_elastic:
                break
        if step is None:
            return None
        self.step, self._steps = step, self._steps + 1
        self._multipliers = self._cuts.per_function(step.cut_dual) * ~self._problem.is_cost
        self._penalty.reprice(step, self._multipliers)
        self._bundle.count_iteration()
        self.raise_bound(step)
        return local

    def _scopes_of_step(self, gap: float) -> Iterator[Scope]:
        """Yield what the master is solved for, until its cuts can be met.

        It aims slightly inside the limits. Without that, the centres approach from the unsafe side and never arrive.
        Once only safety is lacking, a *restoration* step comes first. It takes back no shedding and no curtailment, so
        it is as short as the violation is small, and the cuts predict it well.
        """
        centre, region = self.centre, self._scope
        if centre.meets_rows:  # else a small region might hold no point that does
            region = self._bundle.region.around(centre.x, region)
        if self._aim.rough or self.step.is_elastic:
            yield region
            return
        margins = settings.MARGIN * self._miss
        if not centre.safe and self._lacks_only_safety(gap):
            no_less = replace(region, lower=np.where(self._problem.lightens, centre.x, region.lower))
            yield self._tightened(no_less, np.maximum(margins, centre.violation.max()), gap)
        yield self._tightened(region, margins, gap)

    def _tightened(self, scope: Scope, margins: Floats, gap: float) -> Scope:
        """Return `scope` with its limits tightened by as much of the `margins` as a small part of the gap pays for."""
        affordable = margins / max(float(self._multipliers @ margins) / (settings.MARGIN_SHARE * gap), 1)
        return replace(scope, backoff=scope.backoff + affordable * ~self._problem.is_cost)

    def _mispricing(self) -> Floats:
        """Return the share, up to 1, by which each decision's cost differs from what its relief is worth."""
        cost = np.abs(self._scope.price + self._scope.cost_weight * self._cuts.cost_gradient)
        difference = np.abs(self._master.reduced_costs(self._scope, self.step))
        return np.asarray(difference / np.maximum(np.maximum(cost, difference), settings.ROUNDING))

    def raise_bound(self, step: Step | None) -> None:
        """Take the duals of `step` as the certificate, if they give a bound that is no lower."""
        if step and (bound := self._master.lower_bound(self._scope, step)) >= self.bound:
            self.certificate, self.bound = step, bound

    def _bound_without_region(self, at_once: bool) -> None:
        """Within a small trust region the duals give a poor bound, so now and then the master is solved without it."""
        if at_once or self._steps > self._bounded_at + settings.BOUND_EVERY:
            self._bounded_at = self._steps
            self.raise_bound(self._master.solve(self._scope, self.centre.x, self.step, self._deadline))

    def _is_stationary(self, predicted: float, gap: float) -> bool:
        """Say whether no step from the centre promises enough: of the gap if it is safe, and else of its violation."""
        centre = self.centre
        if centre.safe or not (self.step.is_elastic and centre.meets_rows):
            return centre.safe and predicted <= settings.STATIONARY * gap
        # While the violation still falls, a concave limit is giving way, and each step refutes the bound anew.
        at_stake, before = (self._penalty.of_violations(self._scope, steps_back) for steps_back in (0, 1))
        has_settled = self._is_infeasible() and before - at_stake <= settings.STATIONARY * at_stake
        return predicted <= settings.STATIONARY ** (1 if has_settled else 2) * at_stake

    def _is_infeasible(self) -> bool:
        """Say whether the bound shows that no point of the scope avoids half of the centre's violation."""
        return (
            not self.centre.safe and self.bound - self.centre.objective > self._penalty.of_violations(self._scope) / 2
        )

    def _learn_from(self, trial: Trial, accepted: bool, gap: float) -> None:
        if trial.safe and (self.incumbent is None or trial.objective <= self.incumbent.objective):
            self.incumbent = trial
        if accepted:
            self._move_to(trial, afresh=not self.centre.meets_rows)
        self._cut(trial, gap)
        self.bound = self._master.lower_bound(self._scope, self.certificate)
        if self.incumbent and self.bound > self.incumbent.objective + gap:  # a cut has removed it, and is wrong there
            self.incumbent = self._bundle.evaluate(self._scope, self.incumbent.x) or self.incumbent
            self._bundle.region.shrink(self.incumbent.x, self.centre.x)
            self._move_to(self.incumbent, afresh=True)
            self._cut(self.incumbent, gap)
            self.bound = self._master.lower_bound(self._scope, self.certificate)
        self._note_progress()

    def _is_gaining(self) -> bool:
        """Say whether steps have lately gained. Not even a hurried search gives up early without a safe point."""
        most_fruitless = settings.MOST_FRUITLESS_STEPS[self._aim.is_hurried and self.incumbent is not None]
        return self._steps < min(settings.MOST_ITERATIONS, self._gained_at + most_fruitless)

    def _note_progress(self) -> None:
        """A step gains if it narrows the gap, or before there is one, if it meets its cuts or lowers the violation."""
        if self.incumbent:
            distance = self.incumbent.objective - self.bound
        else:
            distance = self._penalty.of_violations(self._scope) if self.step.is_elastic else np.inf
        if distance == np.inf or distance <= (1 - settings.STATIONARY) * self._least_distance:
            self._least_distance, self._gained_at = distance, self._steps

    def _move_to(self, trial: Trial, afresh: bool) -> None:
        self.centre = trial
        self._penalty.move_to(trial, afresh)

    def _cut(self, trial: Trial, gap: float) -> None:
        """Keep the cuts exact at the centre: none may claim more than is true there, and its own are never shifted."""
        cuts, step = self._cuts, self.step
        miss = np.where(cuts.is_cut, np.abs(trial.values - cuts.model(trial.x)), 0)
        self._miss = np.maximum(miss, settings.MISS_MEMORY * self._miss)
        if trial is self.centre:
            binding = np.flatnonzero(cuts.padded(step.cut_dual) + cuts.padded(self.certificate.cut_dual))
            cuts.downshift(trial, binding, settings.FLOW_NOISE if step.is_elastic else settings.HARMLESS_CLAIM)
        cuts.add(trial, cuts.wanted(self._scope, trial, miss, step.cut_dual, step.is_elastic, gap))
        if trial is not self.centre:
            cuts.downshift(self.centre)
