"""Linear constraints that hold whatever the errors: inverter ratings and the energy in storage."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from pp_drcc.arrays import Floats, Ints
from pp_drcc.errors import InputError
from pp_drcc.model.decisions import Decisions, Kind
from pp_drcc.study.study import Study

_CHORD_ANGLE = np.deg2rad(6)  # the chords then lose at most 0.14 % of an inverter's rating


@dataclass
class Rows:
    """Rows `lower <= a @ x <= upper`, collected a batch at a time."""

    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    _entries: list[tuple[Ints, Ints, Floats]] = field(default_factory=list)

    def add(self, terms: list[tuple[Ints, Floats]], lower: Floats, upper: Floats) -> None:
        """Add one row per bound. Each term gives a column and a coefficient per row; column -1 is left out."""
        rows = len(self.lower) + np.arange(len(lower))
        self._entries += [
            (rows[columns >= 0], columns[columns >= 0], values[columns >= 0]) for columns, values in terms
        ]
        self.lower += lower.tolist()
        self.upper += upper.tolist()

    def matrix(self, columns: int) -> "csr_array[np.float64, tuple[int, int]]":
        """Return the coefficients."""
        if not self._entries:
            return csr_array((0, columns))
        row, column, value = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        return csr_array((value, (row, column)), shape=(len(self.lower), columns))


def locate(decisions: Decisions, kind: Kind, first: int) -> tuple[Ints, Floats]:
    """Return each member's column for its decision of one kind (-1: none), and that decision's MVA at 1."""
    places = np.arange(len(decisions.kind))
    columns = decisions.per_member(first + 1.0 + places, kind).astype(int) - 1
    return columns, decisions.per_member(np.abs(decisions.d_setpoint), kind)


def add_inverter_ratings(rows: Rows, study: Study, members: Ints, decisions: Decisions, first: int) -> None:
    """Keep p^2 + q^2 <= sn_mva^2 at the set-point, by chords that start exactly at the uncurtailed power."""
    rating = study.rules.sn_mva[members]
    rated = np.flatnonzero(
        study.rules.reactive[members] & (np.abs(decisions.setpoint.real) <= rating) & (rating < np.inf)
    )
    if not len(rated):
        return
    (curtail, _), (up, up_mvar), (down, down_mvar) = (
        locate(decisions, kind, first) for kind in (Kind.REDUCE, Kind.RAISE_Q, Kind.LOWER_Q)
    )
    sn_mva, p_mw = rating[rated], np.abs(decisions.setpoint.real[rated])
    for side, q_limit in zip((-1, 1), study.rules.q_range[:, members[rated]], strict=True):
        start, stop = np.arccos(p_mw / sn_mva), np.arcsin(side * q_limit / sn_mva)
        counts = np.ceil(np.maximum(stop - start, 0) / _CHORD_ANGLE).astype(int)
        own = np.repeat(np.arange(len(rated)), counts)
        arc = (stop - start)[own] / counts[own]
        normal = start[own] + arc * (np.arange(len(own)) - (np.cumsum(counts) - counts)[own] + 0.5)
        member = rated[own]
        by_p, by_q = np.cos(normal) / sn_mva[own], side * np.sin(normal) / sn_mva[own]
        resting = by_p * p_mw[own] - by_q * decisions.setpoint.imag[member]
        terms = [
            (curtail[member], -by_p * p_mw[own]),
            (up[member], by_q * up_mvar[member]),
            (down[member], -by_q * down_mvar[member]),
        ]
        rows.add(terms, np.full(len(own), -np.inf), np.cos(arc / 2) - resting)


@dataclass(frozen=True)
class Stores:
    """The columns that storage adds, and where its decisions lie. Shapes are (periods, stores)."""

    member: Ints  # (stores,)
    lower: Floats  # bounds on the energy after each period, as a share of max_e_mwh
    upper: Floats
    charge: Ints  # columns, -1 where it cannot
    discharge: Ints


def add_energy_balance(rows: Rows, study: Study, members: Ints, periods: list[Decisions], starts: Ints) -> Stores:
    """Add e_t = e_(t-1) + hours (efficiency charge_t - discharge_t / efficiency), in columns after all decisions."""
    rules = study.rules
    member = np.flatnonzero(rules.dispatched[members])
    mine, shape = members[member], (len(periods), len(member))
    charge, discharge = np.zeros((2, *shape), int)
    if not len(member):
        return Stores(member, np.zeros(shape), np.zeros(shape), charge, discharge)
    _check_reachable(study, mine, len(periods))
    capacity, efficiency = np.maximum(rules.e_range[1, mine], 1e-9), rules.efficiency[mine]
    energy = starts[-1] + np.arange(len(periods) * len(member)).reshape(shape)
    one, per_mw = np.ones(len(member)), study.forecast.hours / capacity
    for period, decisions in enumerate(periods):
        charge[period], charge_mw = (part[member] for part in locate(decisions, Kind.CHARGE, starts[period]))
        discharge[period], discharge_mw = (part[member] for part in locate(decisions, Kind.DISCHARGE, starts[period]))
        terms = [
            (energy[period], one),
            (charge[period], -per_mw * charge_mw * efficiency),
            (discharge[period], per_mw * discharge_mw / efficiency),
        ]
        held = 0 * one if period else rules.e_start[mine] / capacity
        rows.add([*terms, (energy[period - 1], -one)] if period else terms, held, held)
    lower, upper = (np.tile(bound / capacity, (len(periods), 1)) for bound in rules.e_range[:, mine])
    lower[-1] = np.minimum(rules.e_end[mine] / capacity, upper[-1])
    return Stores(member, lower, upper, charge, discharge)


def stored_per_hour(p_mw: Floats, efficiency: Floats) -> Floats:
    """Return how fast the stored energy changes at `p_mw`, which is positive when charging."""
    return np.where(p_mw > 0, p_mw * efficiency, p_mw / efficiency)


def _check_reachable(study: Study, stores: Ints, periods: int) -> None:
    rules, hours = study.rules, periods * study.forecast.hours
    least, most = rules.e_start[stores] + hours * stored_per_hour(rules.p_range[:, stores], rules.efficiency[stores])
    for store in stores[(most < rules.e_end[stores] - 1e-9) | (least > rules.e_range[1, stores] + 1e-9)]:
        raise InputError(
            f"storage {study.grid.elements.index[store]}: from {rules.e_start[store]:g} MWh, min_p_mw and max_p_mw "
            f"do not let it end between {rules.e_end[store]:g} and {rules.e_range[1, store]:g} MWh after {hours:g} h. "
            "Widen them, or change min_final_soc_percent."
        )
