"""One optimisation problem: feeders and periods that nothing ties to any others."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pp_drcc.actions.catalogue import free_use_of
from pp_drcc.actions.dispatch import Snapshot
from pp_drcc.actions.program import Placed, Program
from pp_drcc.arrays import Bools, Floats, Ints
from pp_drcc.model.ac import AcBlock
from pp_drcc.model.block import Block
from pp_drcc.model.envelopes import EnvelopeBlock
from pp_drcc.model.level import Level
from pp_drcc.model.paper import PaperBlock
from pp_drcc.study.study import Study

Cell = tuple[int, int]  # a period and a feeder
_ROW_TOLERANCE = 1e-8  # ten times the LP's
_INTEGER_TOLERANCE = 1e-7
_FEWEST_PEAKS, _DECISIONS_PER_PEAK = 4, 6  # more cuts at once only cost time: each service cable has a peak of its own


@dataclass(frozen=True)
class Problem:
    """Minimise `price @ x` plus the blocks' costs, subject to bounds, linear rows and the blocks' limits."""

    cells: list[Cell]
    blocks: tuple[Block, ...]  # one for each cell
    spans: tuple[slice, ...]  # each block's columns; those that only the rows need follow them
    lower: Floats  # (columns,)
    upper: Floats
    price: Floats  # with the tie-breaks
    integer: Bools
    rows: "csr_array[np.float64, tuple[int, int]]"
    row_bound: Floats  # (rows,)
    row_is_equal: Bools  # else the bound is an upper one
    exclusive: Ints  # (pairs, 2) columns of which at most one may be positive
    objectives: list[int]  # columns to minimise in turn, before the cost
    trade_off: dict[int, float]  # see `Program`
    takes_room: Bools  # (columns,) see `Decisions.room_price`
    widening: dict[int, "Problem"]  # for each block with such decisions, the problem that shares out its room

    @cached_property
    def functions(self) -> tuple[slice, ...]:
        """Each block's part of the *functions*, which are its limits and then its cost."""
        stops = accumulate((len(block.bands.quantity) + 1 for block in self.blocks), initial=0)
        return tuple(slice(*own) for own in pairwise(stops))

    @cached_property
    def block_of(self) -> Ints:
        """(functions,) the block of each."""
        return np.repeat(np.arange(len(self.blocks)), [own.stop - own.start for own in self.functions])

    @cached_property
    def is_cost(self) -> Bools:
        """(functions,) which are costs."""
        return np.asarray(np.diff(self.block_of, append=-1) != 0)

    def per_function(self, of_limits: Iterable[Floats]) -> Floats:
        """Join each block's values (limits,) into one array, with zeros for the costs."""
        return np.concatenate([part for own in of_limits for part in (own, [0.0])])

    def peaks(self, violation: Floats, floor: float) -> Bools:
        """Return the worst of each block's `Bands.peaks`. Few limits can bind where there are few decisions."""
        peak = np.zeros(len(violation), bool)
        for number in np.unique(self.block_of[violation > floor]).tolist():
            block, own = self.blocks[number], self.functions[number]
            found = block.bands.peaks(violation[own], floor)
            peak[own.start + found[: _FEWEST_PEAKS + len(block.member) // _DECISIONS_PER_PEAK]] = True
        return peak

    @cached_property
    def size(self) -> int:
        """The limits times the samples, which is about what an evaluation costs."""
        return sum(len(block.bands.quantity) * block.snapshot.errors.shape[1] for block in self.blocks)

    def _per_column(self, of_blocks: Iterable[NDArray[Any]]) -> NDArray[Any]:
        joined = np.concatenate(list(of_blocks))
        return np.concatenate([joined, np.zeros(len(self.lower) - len(joined), joined.dtype)])

    @cached_property
    def is_decision(self) -> Bools:
        """The columns that belong to blocks."""
        return np.asarray(np.arange(len(self.lower)) < self.spans[-1].stop)

    @cached_property
    def curved(self) -> Bools:
        """The columns whose effect is curved; see `Decisions`."""
        return self._per_column(block.curved for block in self.blocks)

    @cached_property
    def lightens(self) -> Bools:
        """The columns that take power off the grid."""
        return self._per_column(block.lightens for block in self.blocks)

    @cached_property
    def breakers(self) -> Bools:
        """Those of them that are integer."""
        return self.lightens & self.integer

    @cached_property
    def worth(self) -> Floats:
        """The energy that each column moves at 1, in money."""
        return self._per_column(own.mva * own.snapshot.energy_price * own.snapshot.hours for own in self.blocks)

    @cached_property
    def at_floors(self) -> Floats:
        """The lower bounds while the decisions that take room take none."""
        return np.where(self.takes_room, self.upper, self.lower)

    @cached_property
    def moves_for_room(self) -> Bools:
        """The columns that take room, and the taps that may make it, since no row ties them or prices their steps."""
        is_device = self._per_column(block.member < 0 for block in self.blocks)
        return np.asarray(self.takes_room | (is_device & (np.diff(self.columns.indptr) == 0)))

    @cached_property
    def columns(self) -> "csr_array[np.float64, tuple[int, int]]":
        """The transpose of the rows."""
        return csr_array(self.rows.T)

    def meets_rows(self, x: Floats) -> bool:
        """Say whether `x` meets the linear rows."""
        if not len(self.row_bound):
            return True
        beyond = self.rows @ x - self.row_bound
        return bool(np.where(self.row_is_equal, np.abs(beyond), beyond).max() < _ROW_TOLERANCE)

    def overlapping(self, x: Floats) -> Bools:
        """Return the exclusive pairs that are both positive."""
        return np.asarray(x[self.exclusive].min(axis=1) > _ROW_TOLERANCE)

    def is_integral(self, x: Floats) -> bool:
        """Say whether the integer variables are integers."""
        return bool((np.abs(x[self.integer] - np.round(x[self.integer])) < _INTEGER_TOLERANCE).all())

    def admits(self, x: Floats) -> bool:
        """Say whether `x` could be ordered, whatever it does to the grid."""
        return self.is_integral(x) and self.meets_rows(x) and not self.overlapping(x).any()


def build_problem(study: Study, cells: list[Cell], levels: list[Level]) -> Problem:
    """Build the problem of `cells`, which are sorted. `levels` has an entry for each period of the study."""
    snapshots = [
        snapshot_of(study, period, number, levels[period].errors(study, period, study.grid.feeders[number].members))
        for period, number in cells
    ]
    blocks: list[Block] = []
    spans: list[slice] = []

    def relief(snapshot: Snapshot, columns: Ints) -> Floats:
        number = next(number for number, own in enumerate(snapshots) if own is snapshot)
        return blocks[number].relief_at_rest()[:, columns - spans[number].start]

    program, widening = Program(snapshots, relief), {}
    for number, snapshot in enumerate(program.snapshots):
        first_column, first_placed = len(program.lower), len(program.placed)
        for action in study.actions:
            for decisions in action.decide(snapshot):
                if study.fitted is not None:  # losses are reported on all samples
                    decisions.bound_on(study.errors.at(snapshot.period, snapshot.feeder.members))
                program.place(action, decisions)
        spans.append(slice(first_column, len(program.lower)))
        feeder, period = snapshot.feeder, snapshot.period
        limits = study.limits(period, feeder)
        own = [placed.decisions for placed in program.placed[first_placed:]]
        kind = EnvelopeBlock if free_use_of(snapshot.resting) else AcBlock
        blocks.append((PaperBlock if study.policy.paper else kind)(snapshot, own, limits, levels[period]))
        if any(decisions.room_price is not None for decisions in own):
            widening[number] = _widening(
                study, cells[number], blocks[-1], program.placed[first_placed:], Program([snapshot], relief)
            )
    for action in study.actions:
        action.constrain(program)
    return _problem(program, cells, blocks, spans, widening)


def _widening(study: Study, cell: Cell, block: Block, decisions: list[Placed], program: Program) -> Problem:
    """Return the problem of one block in which only the room that is given up has a price."""
    for placed in decisions:
        own = placed.decisions
        program.place(
            placed.action, own, own.tie_break * (own.member < 0) if own.room_price is None else own.room_price
        )
    span = slice(0, len(program.lower))
    for action in study.actions:
        action.share_room(program)
    return _problem(program, [cell], [block], [span], {})


def _problem(
    program: Program, cells: list[Cell], blocks: list[Block], spans: list[slice], widening: dict[int, Problem]
) -> Problem:
    takes_room = np.zeros(len(program.lower), bool)
    for placed in program.placed:
        takes_room[placed.columns] = placed.decisions.room_price is not None
    return Problem(
        cells=cells,
        blocks=tuple(blocks),
        spans=tuple(spans),
        lower=program.lower,
        upper=program.upper,
        price=program.price,
        integer=program.integer & (program.lower < program.upper),
        rows=program.matrix(),
        row_bound=np.array(program.bound),
        row_is_equal=np.array(program.equal, dtype=bool),
        exclusive=np.array(program.exclusive, dtype=int).reshape(-1, 2),
        objectives=program.objectives,
        trade_off=program.trade_off,
        takes_room=takes_room,
        widening=widening,
    )


def snapshot_of(study: Study, period: int, number: int, errors: Floats) -> Snapshot:
    """Return the feeder `number` in one period, with the `errors` (members, samples) that count."""
    feeder = study.grid.feeders[number]
    slacks = study.slacks_of(feeder)
    snapshot = Snapshot(
        feeder=feeder,
        period=period,
        hours=study.forecast.hours,
        errors=errors,
        cut_price=study.cut_prices(period, feeder.members),
        buy=study.prices.buy[period, slacks],
        sell=study.prices.sell[period, slacks],
        resting=study.left_alone(period, feeder.members, feeder.tap_changers),
        q_is_ordered=np.zeros(len(feeder.members), bool),
    )
    for action in study.actions:
        action.rest(snapshot)
    return snapshot
