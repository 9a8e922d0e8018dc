"""How a solve ends."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from pp_drcc.arrays import Complexes, Floats


class Status(Enum):
    """Only the first two come with a safe schedule."""

    OPTIMAL = auto()
    SAFE = auto()  # time ran out, with a schedule that holds all limits
    INFEASIBLE = auto()  # the point is the least-violating one
    OVERLOADED = auto()  # the power flow diverges even with all shed that may be
    COLLAPSED = auto()  # the power flow diverges before any limit is reached
    OUT_OF_TIME = auto()
    STALLED = auto()


@dataclass(frozen=True)
class BlockOutcome:
    """One block at the final point."""

    x: Floats
    cost: float  # without the nudges
    excess: Floats  # (limits,) in percent, exact where it is positive
    shadow: Floats  # (limits,) money saved per percent of added half-width
    lean: Floats  # (limits,) see `Tangents.lean`; zero where `shadow` is
    by_demand: Complexes  # (nodes,) money per MW (real part) and per Mvar of added demand


@dataclass(frozen=True)
class Outcome:
    """The end of one problem."""

    status: Status
    blocks: tuple[BlockOutcome, ...] = ()  # empty if there is no point to show
    objective: float = math.inf  # with the nudges
    bound: float = -math.inf  # below the objective of any safe point
    action_cost: float = 0.0
    iterations: int = 0
    solver: str = ""
