"""One optimisation problem: a feeder in one period or, with storage, in all of them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from pp_drcc.arrays import Floats, Ints
from pp_drcc.model.ac import AcBlock
from pp_drcc.model.block import Block
from pp_drcc.model.decisions import discourage_loss_saving, list_decisions
from pp_drcc.model.paper import PaperBlock
from pp_drcc.model.rows import Rows, add_energy_balance, add_inverter_ratings
from pp_drcc.risk.measure import RiskMeasure
from pp_drcc.study.study import Study


@dataclass(frozen=True)
class Problem:
    """Minimise `price @ x` plus the blocks' costs, subject to bounds, linear rows and the blocks' limits."""

    blocks: tuple[Block, ...]
    spans: tuple[slice, ...]  # each block's columns; the energies in storage follow them
    lower: Floats  # (columns,)
    upper: Floats
    price: Floats  # with the nudges
    rows: "csr_array[np.float64, tuple[int, int]]"
    row_lower: Floats
    row_upper: Floats
    exclusive: Ints  # (pairs, 2) columns of which at most one may be positive


def build_problem(
    study: Study, number: int, periods: list[int], errors: list[Floats], risks: list[RiskMeasure], paper: bool
) -> Problem:
    """Build the problem of feeder `number`. `errors` (members, samples) and `risks` are given per period."""
    feeder, hours = study.grid.feeders[number], study.forecast.hours
    blocks: list[Block] = []
    for period, samples, risk in zip(periods, errors, risks, strict=True):
        buy, sell = hours * study.prices.buy[period, number], hours * study.prices.sell[period, number]
        decisions = list_decisions(study, number, period, samples, paper)
        if not paper:
            decisions = discourage_loss_saving(decisions, feeder, buy, sell)
        blocks.append((PaperBlock if paper else AcBlock)(feeder, decisions, samples, risk, buy, sell))
    choices = [block.decisions for block in blocks]
    starts = np.cumsum([0] + [len(decisions.kind) for decisions in choices])

    rows = Rows()
    for decisions, first in zip(choices, starts, strict=False):
        add_inverter_ratings(rows, study, feeder.members, decisions, first)
    stores = add_energy_balance(rows, study, feeder.members, choices, starts)
    pairs = np.c_[stores.charge.ravel(), stores.discharge.ravel()]
    return Problem(
        blocks=tuple(blocks),
        spans=tuple(slice(*span) for span in pairwise(starts.tolist())),
        lower=np.concatenate([*(decisions.lower for decisions in choices), stores.lower.ravel()]),
        upper=np.concatenate([*(decisions.upper for decisions in choices), stores.upper.ravel()]),
        price=np.concatenate([*(d.price + d.nudge for d in choices), np.zeros(stores.lower.size)]),
        rows=rows.matrix(starts[-1] + stores.lower.size),
        row_lower=np.array(rows.lower),
        row_upper=np.array(rows.upper),
        exclusive=pairs[(pairs >= 0).all(axis=1)],
    )
