"""One optimisation problem: feeders and periods that nothing ties to any others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pp_drcc.actions.dispatch import Snapshot
from pp_drcc.actions.envelope import Envelope
from pp_drcc.actions.program import Program
from pp_drcc.arrays import Bools, Floats, Ints
from pp_drcc.model.ac import AcBlock
from pp_drcc.model.block import Block
from pp_drcc.model.envelopes import EnvelopeBlock
from pp_drcc.model.level import Level
from pp_drcc.model.paper import PaperBlock
from pp_drcc.study.study import Study

Cell = tuple[int, int]  # a period and a feeder
_ROW_TOLERANCE = 1e-8  # ten times the LP's
_WHOLE_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Problem:
    """Minimise `price @ x` plus the blocks' costs, subject to bounds, linear rows and the blocks' limits."""

    cells: list[Cell]
    blocks: tuple[Block, ...]  # one for each cell
    spans: tuple[slice, ...]  # each block's columns; those that only the rows need follow them
    lower: Floats  # (columns,)
    upper: Floats
    price: Floats  # with the tie-breaks
    whole: Bools
    rows: "csr_array[np.float64, tuple[int, int]]"
    row_bound: Floats  # (rows,)
    row_is_equal: Bools  # else the bound is an upper one
    exclusive: Ints  # (pairs, 2) columns of which at most one may be positive
    goals: list[int]  # columns to make as small as they can be, in turn, before the cost
    room_price: dict[int, float]  # see `Program`
    room_goals: list[Ints]

    @cached_property
    def decision_count(self) -> int:
        """The number of columns that belong to blocks."""
        return int(self.spans[-1].stop)

    @cached_property
    def curved(self) -> Bools:
        """The columns whose effect is curved; see `Decisions`."""
        curved = np.zeros(len(self.lower), bool)
        curved[: self.decision_count] = np.concatenate([block.curved for block in self.blocks])
        return curved

    def meets_rows(self, x: Floats) -> bool:
        """Say whether `x` meets the linear rows."""
        if not len(self.row_bound):
            return True
        beyond = self.rows @ x - self.row_bound
        return bool(np.where(self.row_is_equal, np.abs(beyond), beyond).max() < _ROW_TOLERANCE)

    def overlapping(self, x: Floats) -> Bools:
        """Return the exclusive pairs that are both positive."""
        return np.asarray(x[self.exclusive].min(axis=1) > _ROW_TOLERANCE)

    def is_whole(self, x: Floats) -> bool:
        """Say whether the whole decisions are whole."""
        return bool((np.abs(x[self.whole] - np.round(x[self.whole])) < _WHOLE_TOLERANCE).all())

    def admits(self, x: Floats) -> bool:
        """Say whether `x` could be ordered, whatever it does to the grid."""
        return self.is_whole(x) and self.meets_rows(x) and not self.overlapping(x).any()


def build_problem(study: Study, cells: list[Cell], levels: list[Level]) -> Problem:
    """Build the problem of `cells`, which are sorted. `levels` has an entry for each period of the study."""
    program = Program([_snapshot(study, period, feeder, levels[period]) for period, feeder in cells])
    blocks: list[Block] = []
    spans = []
    for snapshot in program.snapshots:
        first_column, first_placed = len(program.lower), len(program.placed)
        for action in study.actions:
            for decisions in action.decide(snapshot):
                if study.fitted is not None and decisions.curved:  # losses are reported on all samples
                    decisions.bound_on(study.errors.at(snapshot.period, snapshot.feeder.members))
                program.place(action, decisions)
        spans.append(slice(first_column, len(program.lower)))
        feeder, period = snapshot.feeder, snapshot.period
        limits = study.limits(period, feeder)
        own = [placed.decisions for placed in program.placed[first_placed:]]
        kind = EnvelopeBlock if (snapshot.resting.order == Envelope.order).any() else AcBlock
        blocks.append((PaperBlock if study.policy.paper else kind)(snapshot, own, limits, levels[period]))
    for action in study.actions:
        action.constrain(program)
    return Problem(
        cells=cells,
        blocks=tuple(blocks),
        spans=tuple(spans),
        lower=program.lower,
        upper=program.upper,
        price=program.price,
        whole=program.whole & (program.lower < program.upper),
        rows=program.matrix(),
        row_bound=np.array(program.bound),
        row_is_equal=np.array(program.equal, dtype=bool),
        exclusive=np.array(program.exclusive, dtype=int).reshape(-1, 2),
        goals=program.goals,
        room_price=program.room_price,
        room_goals=program.room_goals,
    )


def _snapshot(study: Study, period: int, number: int, level: Level) -> Snapshot:
    feeder = study.grid.feeders[number]
    slacks = study.slacks_of(feeder)
    snapshot = Snapshot(
        feeder=feeder,
        period=period,
        hours=study.forecast.hours,
        errors=level.errors(study, period, feeder.members),
        cut_price=study.cut_prices(period, feeder.members),
        buy=study.prices.buy[period, slacks],
        sell=study.prices.sell[period, slacks],
        resting=study.left_alone(period, feeder.members, feeder.tap_changers),
        q_is_ordered=np.zeros(len(feeder.members), bool),
    )
    for action in study.actions:
        action.rest(snapshot)
    return snapshot
