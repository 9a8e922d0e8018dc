"""What the net's optional columns allow each element to do."""

from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.arrays import Bools, Floats
from pp_drcc.errors import InputError, listing, warn
from pp_drcc.grid.elements import column
from pp_drcc.grid.grid import Grid

DEFAULT_EFFICIENCY = 0.95  # each way


@dataclass(frozen=True)
class Rules:
    """Arrays of shape (elements,). Bounds apply to the power that flows, after `scaling`."""

    max_ratio: Floats  # of shedding or curtailment
    price: Floats  # of the same, per MWh; NaN for a load without its own
    reactive: Bools  # sgens whose reactive power is a decision
    q_range: Floats  # (2, elements) Mvar
    sn_mva: Floats  # infinite where not given
    dispatched: Bools  # storage whose power is a decision
    p_range: Floats  # (2, elements) MW, positive when charging
    e_range: Floats  # (2, elements) MWh
    e_start: Floats
    e_end: Floats  # the least that is left after the last period
    efficiency: Floats


def read_rules(net: pandapowerNet, grid: Grid) -> Rules:
    """Read the optional columns, and refuse values that make no sense."""
    elements = grid.elements
    load, sgen, storage = (elements.table == table for table in ("load", "sgen", "storage"))

    def require(bad: Bools, complaint: str) -> None:
        for table in np.unique(elements.table[bad]):
            raise InputError(f"{table} {listing(elements.index[bad & (elements.table == table)])}: {complaint}")

    ratio = np.where(load, column(net, "max_shed_ratio", 1.0), column(net, "max_curtailment_ratio", 1.0) * sgen)
    price = np.where(load, column(net, "shed_price_per_mwh"), column(net, "curtailment_price_per_mwh", 0.0))
    for kind, word in ((load, "shed"), (sgen, "curtailment")):
        require(
            kind & ((ratio < 0) | (ratio > 1)),
            f"max_{word}_ratio is outside 0 to 1. Give a share, not percent.",
        )
        require(
            kind & (np.isinf(price) | (load & (price < 0))),
            f"{word}_price_per_mwh is out of range. Give a finite price; max_{word}_ratio = 0 protects an element.",
        )

    controllable = (column(net, "controllable", 0.0) != 0) & grid.supplied
    sn_mva = column(net, "sn_mva", np.inf)
    sn_mva[sn_mva <= 0] = np.inf
    q_range = np.array([column(net, "min_q_mvar", -np.inf), column(net, "max_q_mvar", np.inf)])
    q_range = np.array([np.maximum(q_range[0], -sn_mva), np.minimum(q_range[1], sn_mva)])
    require(
        sgen & controllable & (q_range[0] > q_range[1]),
        "min_q_mvar is above max_q_mvar or sn_mva. Correct it.",
    )
    reactive = sgen & controllable & np.isfinite(q_range).all(axis=0)
    if (unbounded := sgen & controllable & ~reactive).any():
        warn(
            f"sgen {listing(elements.index[unbounded])}: controllable, but reactive power is not dispatched. "
            "Give min_q_mvar and max_q_mvar, or sn_mva."
        )

    dispatched = storage & controllable
    p_range = np.array([column(net, "min_p_mw"), column(net, "max_p_mw")])
    p_range = np.where(np.isnan(p_range), np.array([-sn_mva, sn_mva]), p_range)
    e_range = np.array([column(net, "min_e_mwh", 0.0), column(net, "max_e_mwh")])
    e_start = column(net, "soc_percent") / 100 * e_range[1]
    e_end = column(net, "min_final_soc_percent") / 100 * e_range[1]
    e_end = np.maximum(np.where(np.isnan(e_end), e_start, e_end), e_range[0])
    efficiency = column(net, "efficiency_percent", 100 * DEFAULT_EFFICIENCY)
    efficiency = np.where(efficiency <= 1, efficiency, efficiency / 100)  # SimBench writes 0.95 for 95 %
    for fine, complaint in (
        (
            np.isfinite(p_range).all(axis=0),
            "controllable storage needs min_p_mw and max_p_mw, or sn_mva. Give them.",
        ),
        (
            p_range[0] <= p_range[1],
            "min_p_mw is above max_p_mw. Charging is positive and discharging negative.",
        ),
        (
            (e_range[0] <= e_range[1]) & np.isfinite(e_range[1]),
            "max_e_mwh must be a number, at least min_e_mwh.",
        ),
        (np.isfinite(e_start), "controllable storage needs soc_percent, its state at the start. Give it."),
        (
            (e_start >= e_range[0] - 1e-9) & (e_start <= e_range[1] + 1e-9),
            "soc_percent of max_e_mwh is outside min_e_mwh to max_e_mwh. Correct one of them.",
        ),
        (e_end <= e_range[1] + 1e-9, "min_final_soc_percent is above 100. Lower it."),
        ((efficiency > 0) & (efficiency <= 1), "efficiency_percent is outside 0 to 100. Correct it."),
    ):
        require(dispatched & ~fine, complaint)
    if (stuck := dispatched & (p_range[1] <= 0) & (e_end >= e_start)).any():
        warn(
            f"storage {listing(elements.index[stuck])}: it can neither charge (max_p_mw is not above 0) nor end "
            "emptier, so it stays idle. Raise max_p_mw, or lower min_final_soc_percent."
        )
    return Rules(ratio, price, reactive, q_range, sn_mva, dispatched, p_range, e_range, e_start, e_end, efficiency)
