"""A local search over the breakers: switch a few off and a few on, and let the power flow judge.

A MILP on the cuts moves many decisions at once, and the cuts miss most there. A swap is short, so the tangents at its
own start predict it well, and it needs no solver.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pp_drcc.arrays import Bools, Floats, Ints
from pp_drcc.model.block import COST, Point
from pp_drcc.model.problem import Problem
from pp_drcc.solve.deadline import Deadline
from pp_drcc.solve.oracle import Scope
from pp_drcc.solve.outcome import Outcome
from pp_drcc.solve.settings import SAFE_VIOLATION

_CANDIDATES = 20  # steps up, and as many down. Two of each make 44,000 swaps, which cost about one power flow.
_MOST_FRUITLESS = 4  # power flows in a row that find nothing better; twice as many save no more energy
_MOST_POWER_FLOWS = 60
_MOST_SWAPS = 30  # between two power flows
_PENALTY = 1e3  # per percent, in multiples of the dearest step: safety comes before any saving
_ROW_TOLERANCE = 1e-9


def swap_breakers(problem: Problem, scope: Scope, x: Floats, relaxed: Outcome, deadline: Deadline) -> Floats:
    """Return `x`, which meets the rows, with each block's breakers as safe and then as cheap as swaps make them."""
    breakers = problem.breakers
    for number, (block, span, final) in enumerate(zip(problem.blocks, problem.spans, relaxed.blocks, strict=True)):
        if breakers[span].any() and (x[span].any() or relaxed.x[span].any()):
            swaps = _Swaps(problem, scope, number, breakers[span], final.shadow / block.bands.scale)
            x = swaps.improve(x, deadline.share(len(problem.blocks) - number))
    return x


@dataclass(frozen=True)
class _Model:
    """The block near one point. A *step* moves a group of breakers that go together: up opens it."""

    violation: Floats  # (limits,) in percent
    gradient: Floats  # (limits, groups) per step up
    cost: Floats  # (groups,) per step up
    shadow: Floats  # (limits,) money per percent
    bend: Floats  # (limits,) what a step either way adds, per square of its gradient


class _Swaps:
    """A tabu search: it goes to the best point in sight that it has not been at, even if that is dearer."""

    def __init__(self, problem: Problem, scope: Scope, number: int, breakers: Bools, shadow: Floats) -> None:
        """`shadow` (limits,) is what a percent of each limit of block `number` is worth in the relaxation."""
        self._problem, self._scope, self._shadow = problem, scope, shadow
        self._block, self._span = problem.blocks[number], problem.spans[number]
        self._backoff = scope.backoff[problem.functions[number]]
        self._groups = _groups(problem, self._span, breakers)  # (decisions, groups)
        self._leader = self._span.start + self._groups.argmax(axis=0)
        self._in_rows = problem.rows[:, self._span] @ self._groups  # (rows, groups)
        self._watched: Ints = np.flatnonzero(shadow)
        self._missed, self._moved = np.zeros((2, len(shadow)))  # summed over all swaps; their ratio is the bend
        self._seen: set[bytes] = set()

    def improve(self, x: Floats, deadline: Deadline) -> Floats:
        """Return the cheapest safe point that is found from `x`, or `x`. Only this block's breakers move."""
        best, least, fruitless = x, np.inf, 0
        point = self._evaluate(x)
        for _ in range(_MOST_POWER_FLOWS):
            if point is None:
                break
            objective = self._scope.price[self._span] @ point.x + self._scope.cost_weight * point.values[COST]
            if point.values[:COST].max(initial=0) <= SAFE_VIOLATION and objective < least:
                best, least, fruitless = x, objective, 0
            if fruitless == _MOST_FRUITLESS or deadline.passed(have_safe=True):
                break
            model, watched, before = self._linearise(point), self._watched, x
            x, fruitless = self._descend(model, x), fruitless + 1
            if x is before:
                break
            if point := self._evaluate(x):
                steps = (x - before)[self._leader]
                self._missed[watched] += point.values[watched] - model.violation - model.gradient @ steps
                self._moved[watched] += model.gradient**2 @ steps**2
        return best

    def _evaluate(self, x: Floats) -> Point | None:
        self._seen.add(x.tobytes())
        point = self._block.evaluate(x[self._span], self._watched, self._backoff[:COST])
        return point and replace(point, values=point.values + self._backoff)

    def _linearise(self, point: Point) -> _Model:
        """Take the tangents of the limits that bind in the relaxation, and of those that some point has violated."""
        watched = self._watched = np.union1d(
            self._watched, self._block.bands.peaks(point.values[:COST], SAFE_VIOLATION)
        )
        gradients = self._block.linearise(point, np.append(watched, COST)).by_decision @ self._groups
        cost = self._scope.price[self._span] @ self._groups + self._scope.cost_weight * gradients[COST]
        bend = np.maximum(self._missed, 0)[watched] / np.where(self._moved > 0, self._moved, np.inf)[watched]
        return _Model(point.values[watched], gradients[:COST], cost, self._shadow[watched], bend)

    def _descend(self, model: _Model, x: Floats) -> Floats:
        """Make the best swap that leads somewhere new, and further ones while the model sees a limit violated."""
        violation = model.violation
        for made in range(_MOST_SWAPS):
            if (swap := self._best_new(model, x, violation)) is None:
                break
            if made and np.maximum(swap[1], 0).sum() >= np.maximum(violation, 0).sum():
                break
            x, violation = swap
            if violation.max(initial=0) <= 0:
                break
        return x

    def _best_new(self, model: _Model, x: Floats, violation: Floats) -> tuple[Floats, Floats] | None:
        """Return the best point one swap away that has not been evaluated, and the violations expected there."""
        for steps, after in self._swaps(model, x, violation):
            moved = x.copy()
            moved[self._span] += self._groups @ steps
            if moved.tobytes() not in self._seen and self._problem.meets_rows(moved):
                return moved, after
        return None

    def _swaps(self, model: _Model, x: Floats, violation: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Yield swaps from the best on: their steps, and the violations that they should leave."""
        price = _PENALTY * (np.abs(model.cost).max() or 1.0)
        reduced = (
            model.cost + (model.shadow + price * (violation > SAFE_VIOLATION) * (model.shadow == 0)) @ model.gradient
        )
        bent = model.bend[:, None] * model.gradient**2
        (ups, up), (downs, down) = (
            _in_pairs(
                self._candidates(x, way, way * reduced), np.vstack([way * model.gradient + bent, way * model.cost])
            )
            for way in (1, -1)
        )
        merit = up[COST, :, None] + down[COST]
        for own, by_up, by_down in zip(violation, up, down, strict=False):
            if own + by_up.max() + by_down.max() > 0:
                merit += np.maximum(price * (own + by_up[:, None]) + price * by_down, 0)
        merit[0, 0] = np.inf  # no swap at all
        for _ in range(min(merit.size - 1, _MOST_POWER_FLOWS)):
            one, other = np.unravel_index(merit.argmin(), merit.shape)
            steps = np.zeros(len(model.cost) + 1)  # the last entry takes the empty places of the pairs
            steps[ups[one]] += 1
            steps[downs[other]] -= 1
            yield steps[:-1], violation + up[:COST, one] + down[:COST, other]
            merit[one, other] = np.inf

    def _candidates(self, x: Floats, way: int, reduced: Floats) -> Ints:
        """Return the groups that the bounds and the rows allow a step `way`, and for which it promises most."""
        problem, reached = self._problem, x[self._leader] + way
        allowed = (self._scope.lower[self._leader] <= reached) & (reached <= self._scope.upper[self._leader])
        beyond = (problem.rows @ x - problem.row_bound)[:, None] + way * self._in_rows
        allowed &= (np.where(problem.row_is_equal[:, None], np.abs(beyond), beyond) < _ROW_TOLERANCE).all(axis=0)
        return np.flatnonzero(allowed)[np.argsort(reduced[allowed], kind="stable")[:_CANDIDATES]]


def _in_pairs(groups: Ints, effect: Floats) -> tuple[Ints, Floats]:
    """Return each choice of none, one or two `groups` as (choices, 2), with -1 for none, and its summed `effect`."""
    pairs = np.append(-1, groups)[_choices(len(groups))]
    padded = np.hstack([effect, np.zeros((len(effect), 1))])
    return pairs, padded[:, pairs[:, 0]] + padded[:, pairs[:, 1]]


@cache
def _choices(count: int) -> Ints:
    """Return each choice of up to two numbers from 1 to `count`, with 0 for none."""
    return np.vstack([[0, 0], np.transpose(np.triu_indices(count + 1, 1))])


def _groups(problem: Problem, span: slice, breakers: Bools) -> Floats:
    """Return 1 where a breaker belongs to a group, (decisions, groups). Rows `x - y == 0` join breakers."""
    rows = problem.rows
    ties = problem.row_is_equal & (problem.row_bound == 0) & (np.diff(rows.indptr) == 2) & (rows.sum(axis=1) == 0)
    tied = csr_array(rows[np.flatnonzero(ties)][:, span])
    group = connected_components(abs(tied.T @ tied), directed=False)[1]
    return np.asarray((group[:, None] == np.unique(group[breakers])) & breakers[:, None], float)
