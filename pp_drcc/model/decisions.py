"""The decisions of one feeder in one period. Each moves one element's set-point and error linearly."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pp_drcc.arrays import Bools, Complexes, Floats, Ints
from pp_drcc.grid.grid import Feeder
from pp_drcc.study.study import Study

_NUDGE = 1e-5  # of the energy price: among equally cheap schedules, the one that acts least wins


class Kind(IntEnum):
    """What a decision does. Each is a share, of the forecast or of a rating."""

    REDUCE = 0  # shed a load or curtail an sgen
    SHED_REACTIVE = 1  # the paper's q_cut
    RAISE_Q = 2
    LOWER_Q = 3
    CHARGE = 4
    DISCHARGE = 5


@dataclass(frozen=True)
class Decisions:
    """A member draws `setpoint + gain * error` MVA. Both are affine in the decisions x."""

    setpoint: Complexes  # (members,) at x = 0
    gain: Complexes  # (members,) at x = 0
    kind: Ints  # (decisions,) and so are the rest
    member: Ints
    d_setpoint: Complexes
    d_gain: Complexes
    lower: Floats
    upper: Floats
    price: Floats  # money per period at x = 1
    nudge: Floats  # steers the solver like a price, but is no part of the reported cost

    def at(self, x: Floats) -> tuple[Complexes, Complexes]:
        """Return each member's set-point and gain."""
        setpoint, gain = self.setpoint.copy(), self.gain.copy()
        np.add.at(setpoint, self.member, self.d_setpoint * x)
        np.add.at(gain, self.member, self.d_gain * x)
        return setpoint, gain

    def per_member(self, x: Floats, kind: Kind) -> Floats:
        """Return the decisions of one kind by member, zero for members without one."""
        values = np.zeros(len(self.setpoint))
        values[self.member[self.kind == kind]] = x[self.kind == kind]
        return values

    @property
    def lightest(self) -> Floats:
        """The point with all shed and curtailed that may be, where the power flow is most likely to converge."""
        return np.where(self.kind <= Kind.SHED_REACTIVE, self.upper, self.lower)


def reduction_prices(study: Study, period: int, members: Ints) -> Floats:
    """Return the price per MWh of shedding or curtailing each member."""
    own = study.rules.price[members]
    return np.where(np.isnan(own), study.prices.shed[period], own)


def error_gains(sign: Floats, q_per_p: Floats, fixed_q: Bools) -> Complexes:
    """Return the demand per MW of error. Reactive power follows, unless it is itself a set-point."""
    return np.asarray(sign * (1 + 1j * q_per_p * ~fixed_q))


def list_decisions(study: Study, number: int, period: int, errors: Floats, paper: bool) -> Decisions:
    """Return the decisions of feeder `number` in `period`. `errors` are its members', (members, samples)."""
    rules, members = study.rules, study.grid.feeders[number].members
    sign, load = study.grid.elements.sign[members], study.grid.elements.table[members] == "load"
    power, hours = study.forecast.power[period, members], study.forecast.hours
    reactive, dispatched = rules.reactive[members], rules.dispatched[members]
    energy_price = max(abs(study.prices.buy[period, number]), abs(study.prices.sell[period, number]), 1.0)

    # A controllable inverter rests at its forecast reactive power, as far as its rating allows.
    q_range = rules.q_range[:, members]
    room = np.sqrt(np.maximum(rules.sn_mva[members] ** 2 - power.real**2, 0))
    resting_q = np.where(reactive, np.clip(np.clip(power.imag, -room, room), *q_range), power.imag)
    setpoint = sign * (power.real * ~dispatched + 1j * resting_q)
    gain = error_gains(sign, study.forecast.q_per_p[period, members], reactive)

    # An element with no forecast can still be worth disconnecting, for its errors.
    size = np.where(power.real == 0, np.abs(errors).mean(axis=1) * ~(paper & load), power.real)
    price, ratio = reduction_prices(study, period, members), rules.max_ratio[members]
    kinds: list[list[NDArray[Any]]] = []

    def add(kind: Kind, where: Bools, mva: Complexes | Floats, **others: Complexes | Floats) -> None:
        """Add a decision for the members `where`. Its fields in `Decisions` are these, unless `others` has them."""
        zero, nudge = np.zeros(len(members)), _NUDGE * energy_price * np.abs(mva)
        fields = {"d_gain": zero + 0j, "lower": zero, "upper": zero + 1, "price": zero, "nudge": nudge} | others
        chosen = np.flatnonzero(where & (fields["upper"] > 0))
        kinds.append([np.full(len(chosen), kind), chosen, mva[chosen] + 0j, *(own[chosen] for own in fields.values())])

    add(
        Kind.REDUCE,
        size > 0,
        -np.where(reactive | (paper & load), setpoint.real, setpoint),
        d_gain=-gain * ~(paper & load),
        upper=ratio,
        price=price * power.real,
        nudge=_NUDGE * energy_price * size + np.abs(price) * (size - power.real),
    )
    if paper:
        add(Kind.SHED_REACTIVE, load & (power.imag > 0), -1j * power.imag, upper=ratio)
    if reactive.any():
        for kind, side in ((Kind.RAISE_Q, 1), (Kind.LOWER_Q, 0)):
            # An inverter forecast above its rating gives no reactive power, and is not curtailed for that.
            span = np.where(reactive & (np.abs(power.real) <= rules.sn_mva[members]), q_range[side] - resting_q, 0)
            add(kind, span != 0, -1j * span)
    if dispatched.any():
        low, high = np.where(dispatched, rules.p_range[:, members], 0)
        add(Kind.CHARGE, high > 0, high, lower=np.maximum(low, 0) / np.where(high > 0, high, 1))
        add(Kind.DISCHARGE, low < 0, low, lower=np.minimum(high, 0) / np.where(low < 0, low, 1))
    hourly = Decisions(setpoint, gain, *map(np.concatenate, zip(*kinds, strict=True)))
    return replace(hourly, price=hours * hourly.price, nudge=hours * hourly.nudge)


def discourage_loss_saving(decisions: Decisions, feeder: Feeder, buy: float, sell: float) -> Decisions:
    """Price reactive power just above the losses it could save, so that only limits call on it.

    Losses are convex, so no move saves more than its first step does. Prices are per MW over the period.
    """
    moves = (decisions.kind == Kind.RAISE_Q) | (decisions.kind == Kind.LOWER_Q)
    if not moves.any():
        return decisions
    for x in (decisions.lower, decisions.lightest):
        demand = feeder.demand(*decisions.at(x), np.zeros((len(feeder.members), 1)))
        voltage = feeder.ac.solve(demand)
        if np.isfinite(voltage).all():
            slope, _ = feeder.ac.slopes(demand, voltage, np.array([-1]), np.ones((1, 1)))
            losses = (slope[feeder.member_node[decisions.member], 0] * np.conj(decisions.d_setpoint)).real
            # The floor covers the slope that the errors and the other decisions add.
            floor = 2e-3 * max(abs(buy), abs(sell)) * np.abs(decisions.d_setpoint)
            saving = np.maximum(np.maximum(-buy * losses, -sell * losses), 0)
            return replace(decisions, nudge=decisions.nudge + moves * (1.2 * saving + floor))
    return decisions


def share_evenly(decisions: Decisions, x: Floats, node: Ints, errors: Floats) -> Floats:
    """Give one ratio to the elements that the grid and the costs cannot tell apart. No nodal power changes."""
    rivals = np.bincount(decisions.member)[decisions.member] == 1  # no other decision depends on these
    rivals = np.flatnonzero(rivals & (decisions.kind == Kind.REDUCE) & (decisions.d_setpoint.real != 0))
    members, size = decisions.member[rivals], -decisions.d_setpoint.real[rivals]
    if not x[rivals].any() or len(np.unique(node[members])) == len(members):
        return x
    per_mw = np.c_[decisions.d_setpoint.imag[rivals], decisions.price[rivals], errors[members]] / size[:, None]
    traits = np.c_[node[members], np.sign(size), decisions.upper[rivals], per_mw.round(9) + 0.0]
    group = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    even = x.copy()
    even[rivals] = (np.bincount(group, size * x[rivals]) / np.bincount(group, size))[group]
    return np.clip(even, decisions.lower, decisions.upper)
