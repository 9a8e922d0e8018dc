"""A quick estimate of what one area costs in one period: its losses, and the least cuts that keep its limits."""

from dataclasses import dataclass

import numpy as np

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.switching.radial import Radial
from pp_drcc.switching.simplex import least_cuts

# The kinds of limit. Each position has one of each; the last two are finite only at the slack.
_MIN_VOLTAGE, _MAX_VOLTAGE, _LOADING, _IMPORT, _EXPORT = range(5)
_SWEEPS = 3  # a fourth ranks layouts no better
_NEW_LIMITS = 40  # per pass, which bounds the dense arrays of a large area
_TINY = 1e-12  # keeps a zero out of a denominator


@dataclass(frozen=True)
class Period:
    """One period of the `Conditions`, for the elements of one area. Arrays have shape (elements,)."""

    position: Ints
    demand: Complexes
    spread: Complexes  # MVA, at the element's power factor
    common: float
    full_cut_cost: Floats  # per hour, of cutting all of it
    max_ratio: Floats
    energy_price: float
    penalty: float  # per hour and MVA by which a limit stays passed
    max_import: float
    max_export: float
    slack_vm_pu: float


@dataclass(frozen=True)
class _Flow:
    """The state at some cuts. A limit's excess is the current in pu that would have to go to meet it."""

    current: Complexes  # (positions,) into each from its parent
    voltage: Complexes  # (positions,)
    drawn_at: Complexes  # (positions,) the voltage at which the currents were taken
    direction: Complexes  # (kinds, positions) an excess grows by Re(direction * change of voltage drop or current)
    excess: Floats  # (kinds, positions)


def hourly_cost(tree: Radial, period: Period, passes: int) -> float:
    """Linearise the flow, find the least cuts, and do so again at those cuts, `passes` times in all."""
    ratio = np.where(period.full_cut_cost < 0, period.max_ratio, 0.0)
    flow = _flow(tree, period, ratio, np.full(tree.size, period.slack_vm_pu, complex))
    monitored: Ints = np.zeros(0, int)
    shadow_price: Floats = np.zeros(0)
    for done in range(passes):
        monitored = np.union1d(monitored, _worst_limits(tree, flow.excess))
        if not len(monitored):
            break
        relief = _relief(tree, period, flow, ratio, monitored)
        uncut_excess = flow.excess.ravel()[monitored] + relief @ ratio
        cuts, shadow_price = least_cuts(relief, uncut_excess, period.full_cut_cost, period.max_ratio, period.penalty)
        # Each program cuts wherever the last one did not, as losses are highest there. Their mean settles.
        ratio = ratio + (cuts - ratio) * 2 / (done + 2)
        flow = _flow(tree, period, ratio, flow.voltage)

    # What the cuts still miss or overshoot is valued at the shadow prices, which leaves an error of second order.
    excess = flow.excess.ravel()[monitored]
    excess = np.where(shadow_price < period.penalty / 2, excess, np.maximum(excess, 0.0))
    losses = tree.losses(flow.current, flow.drawn_at)
    return float(period.full_cut_cost @ ratio + shadow_price @ excess + period.energy_price * losses)


def _flow(tree: Radial, period: Period, ratio: Floats, voltage: Complexes) -> _Flow:
    """Sweep from `voltage`. From a flat start the first sweep is the lossless linear flow; the others add losses."""
    demand = tree.gather(period.position, period.demand * (1 - ratio))
    for _ in range(_SWEEPS):
        drawn_at = tree.within_band(voltage)
        current, voltage = tree.sweep(demand, drawn_at, period.slack_vm_pu)
    magnitude, amperage = np.abs(voltage), np.abs(current)
    per_volt = 1 / (np.abs(tree.path_impedance) + _TINY)

    direction = np.ones((5, tree.size), complex)
    direction[_MIN_VOLTAGE] = per_volt * voltage.conj() / magnitude
    direction[_MAX_VOLTAGE] = -direction[_MIN_VOLTAGE]
    direction[_LOADING] = current.conj() / (amperage + _TINY)
    direction[_EXPORT] = -1.0

    excess = np.full((5, tree.size), -np.inf)
    excess[_MIN_VOLTAGE, 1:] = (per_volt * (tree.min_voltage - magnitude))[1:]
    excess[_MAX_VOLTAGE, 1:] = (per_volt * (magnitude - tree.max_voltage))[1:]
    excess[_LOADING] = amperage - tree.max_current
    excess[_IMPORT, 0] = current[0].real - period.max_import / period.slack_vm_pu
    excess[_EXPORT, 0] = -current[0].real - period.max_export / period.slack_vm_pu
    if period.spread.any():
        noise = (period.spread * (1 - ratio) / drawn_at[period.position]).conj()
        excess += _margins(tree, period, direction, noise)
    return _Flow(current, voltage, drawn_at, direction, excess)


def _margins(tree: Radial, period: Period, direction: Complexes, noise: Complexes) -> Floats:
    """Return the room (kinds, positions) that each limit needs for errors that draw the currents `noise`.

    An error moves a limit by Re(w), with w = direction * shared impedance * noise for a voltage, and without
    the impedance for a current. Since 2 Re(w)^2 = |w|^2 + Re(w^2), sweeps give the sums of squares.
    """
    total, power, square = (
        tree.downstream_sum(tree.gather(period.position, values)) for values in (noise, np.abs(noise) ** 2, noise**2)
    )
    here, above = tree.path_impedance, tree.path_impedance[tree.parent]
    drop_total = tree.path_sum(tree.impedance * total)
    drop_power = tree.path_sum((np.abs(here) ** 2 - np.abs(above) ** 2) * power)
    drop_square = tree.path_sum((here**2 - above**2) * square)

    is_voltage = np.arange(len(direction))[:, None] <= _MAX_VOLTAGE
    together = (direction * np.where(is_voltage, drop_total, total)).real ** 2
    apart = np.abs(direction) ** 2 * np.where(is_voltage, drop_power, power).real
    apart += (direction**2 * np.where(is_voltage, drop_square, square)).real
    return np.asarray(np.sqrt(np.maximum(period.common * together + (1 - period.common) * apart / 2, 0.0)))


def _worst_limits(tree: Radial, excess: Floats) -> Ints:
    """Return the limits that are passed further than their neighbours, as flat positions in `excess`.

    Meeting those meets nearly all the others, and the next pass finds the rest.
    """
    if excess.max() <= 0:
        return np.zeros(0, int)
    depth = excess[:_IMPORT].copy()
    depth[:_LOADING, 1:] *= np.abs(tree.path_impedance[1:])  # as a voltage again, which is worst at a feeder's end
    beside = depth[:, tree.parent]
    for kind in (_MIN_VOLTAGE, _MAX_VOLTAGE, _LOADING):
        np.maximum.at(beside[kind], tree.parent, depth[kind])
    is_worst = excess > 0
    is_worst[:_IMPORT] &= depth >= beside - _TINY
    worst = is_worst.ravel().nonzero()[0]
    return worst[np.argsort(-excess.ravel()[worst], kind="stable")[:_NEW_LIMITS]]


def _relief(tree: Radial, period: Period, flow: _Flow, ratio: Floats, limits: Ints) -> Floats:
    """Return how much each limit's excess falls per unit of each element's ratio, shape (limits, elements)."""
    kind, place = np.divmod(limits, tree.size)
    is_voltage = kind <= _MAX_VOLTAGE
    is_downstream = (period.position >= place[:, None]) & (period.position < tree.stop[place, None])
    coupling = is_downstream.astype(complex)
    if is_voltage.any():
        buses = place[is_voltage]
        on_path = (np.arange(tree.size)[:, None] <= buses) & (buses < tree.stop[:, None])
        coupling[is_voltage] = tree.path_sum(tree.impedance[:, None] * on_path)[period.position].T
    per_mva = coupling * flow.direction[kind, place, None] / flow.drawn_at[period.position].conj()
    relief = (per_mva * period.demand.conj()).real
    if period.spread.any():  # a cut takes away its share of the error, and so of the margin
        uncut = (per_mva * period.spread.conj()).real
        errors = uncut * (1 - ratio)
        covariance = (1 - period.common) * errors + period.common * errors.sum(axis=1, keepdims=True)
        margin = np.sqrt(np.abs((errors * covariance).sum(axis=1, keepdims=True)))
        relief += uncut * covariance / (margin + _TINY)
    return np.asarray(relief)
