"""A cap: the element has min(p, cap), with Q in proportion. It loses nothing while it stays below the cap."""

import math

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.actions import rounding
from pp_drcc.actions.clipping import LEAST_LOSS_MW, cap_for_loss, taken_between
from pp_drcc.actions.decisions import Decisions, Response
from pp_drcc.actions.dispatch import Dispatch, Snapshot
from pp_drcc.actions.policy import Policy
from pp_drcc.actions.program import Program
from pp_drcc.actions.protocol import Action, Order, Output, Restraint
from pp_drcc.actions.share import CUT_MW, CUT_RATIO, EXPORT_CUT_MW
from pp_drcc.arrays import Floats, Ints
from pp_drcc.errors import warn
from pp_drcc.flow.draw import Draw
from pp_drcc.flow.feeder import Grid
from pp_drcc.grid.kinds import CUTS

CAP_MW = Output("cap_mw", np.nan, dict.fromkeys(CUTS, "cap_mw"), since_format=2)
# The mean power over the samples, for elements that can be capped. A cap's loss is a share of this.
EXPECTED_MW = Output("expected_mw", np.nan, since_format=3)
# A slope from fewer of the samples than this is chance. It is the usual epsilon, over which the risk averages anyhow.
_FEWEST_CLIPPED = 0.05
# Without a cap, the slope is the most hopeful one to caps that clip these shares of the samples. That of the highest
# cap alone is often zero, and a cut made from it would say that no cap on that element can help.
_FIRST_CLIPPED = (0.25, 1.0)
_ON_STEP = 1e-6  # of a decision: nearer than this to a step, the cap is that step exactly


class Cap(Action):
    """Reads `min_p_mw` as the cap's floor, and `cap_steps` with `sn_mva`."""

    outputs = (CAP_MW, EXPECTED_MW)

    def __init__(self, net: pandapowerNet, grid: Grid, policy: Policy) -> None:
        elements = grid.elements
        self._capped = (policy.order == "cap") & grid.supplied
        self._max_ratio = policy.max_ratio
        self._own_floor = np.maximum(elements.numbers(net, "min_p_mw", 0.0), 0) * self._capped
        written = np.where(elements.is_plant & grid.supplied, elements.texts(net, "cap_steps"), "")
        if (unused := (written != "") & ~self._capped).any():
            warn(
                f"{elements.named(unused, 4)}: cap_steps is not honoured, since it concerns only the order 'cap'. "
                "Pass curtailment='cap', or drop the column."
            )
        self._stepped = (written != "") & self._capped
        self._floor, self._steps = self._own_floor, np.zeros((len(written), 0))
        if not self._stepped.any():
            return
        shares = _read_steps(np.where(self._stepped, written, "").tolist())
        elements.refuse(
            np.asarray(((shares < 0) | (shares > 1)).any(axis=1)),
            "cap_steps must be shares of sn_mva from 0 to 1, with spaces between them. Write it as in '0 0.3 0.6'.",
        )
        sn_mva = elements.numbers(net, "sn_mva")
        unrated = self._stepped & ~((sn_mva > 0) & (sn_mva < np.inf))
        elements.refuse(unrated, "cap_steps are shares of sn_mva, which is missing. Give sn_mva, or drop cap_steps.")
        steps = shares * sn_mva[:, None]
        self._steps = np.where(steps >= self._own_floor[:, None] - LEAST_LOSS_MW, steps, np.nan)  # MW
        self._floor = np.where(self._stepped, np.nan_to_num(self._steps, nan=np.inf).min(axis=1), self._own_floor)

    def rest(self, snapshot: Snapshot) -> None:
        mine, resting = np.flatnonzero(self._capped[snapshot.feeder.members]), snapshot.resting
        resting.outputs[EXPECTED_MW.name][mine] = expected_power(resting.forecast.real[mine], snapshot.errors[mine])

    def decide(self, snapshot: Snapshot) -> list[Decisions]:
        members = snapshot.feeder.members
        if not self._capped[members].any():
            return []
        forecast, floor = snapshot.resting.forecast.real, self._floor[members]
        can_lose = forecast + snapshot.errors.max(axis=1) > floor + LEAST_LOSS_MW
        can_lose &= (forecast >= 0) | ~np.isnan(
            snapshot.resting.outputs[EXPORT_CUT_MW.name]
        )  # a net meter goes both ways
        member = np.flatnonzero(self._capped[members] & (self._max_ratio[members] > 0) & can_lose)
        mine, energy = members[member], snapshot.resting.outputs[EXPECTED_MW.name][member]
        return [Caps(snapshot, member, self._floor[mine], self._steps[mine], self._max_ratio[mine], energy)]

    def constrain(self, program: Program) -> None:
        """Let a stepped element lose just what one of its steps takes, or nothing."""
        for placed in program.of(self):
            assert isinstance(placed.decisions, Caps)
            stepped = np.flatnonzero(self._stepped[placed.elements])
            at_steps = placed.decisions.at_steps[stepped]
            row, step = np.nonzero(at_steps > 0)
            chosen = program.add_columns(np.zeros(len(row)), np.ones(len(row)), integer=True)
            loss, at_step = (np.arange(len(stepped)), placed.columns[stepped], -1.0), (row, chosen, at_steps[row, step])
            program.add_sums([loss, at_step], np.zeros(len(stepped)), equal=True)
            program.add_sums([(row, chosen, 1.0)], np.ones(len(stepped)))

    def restraints(self) -> list[Restraint]:
        return [
            Restraint(self._own_floor > 0, "lower min_p_mw of {}"),
            Restraint(self._stepped & (self._floor > self._own_floor), "add a lower step to cap_steps of {}"),
        ]

    @staticmethod
    def obey(dispatch: Dispatch, draw: Draw) -> None:
        clip_above(dispatch.outputs[CAP_MW.name], dispatch, draw)

    @staticmethod
    def expect(dispatch: Dispatch, draw: Draw, errors: Floats) -> None:
        outputs = dispatch.outputs
        mine = np.flatnonzero(~np.isnan(outputs[EXPECTED_MW.name]))
        energy = expected_power(dispatch.forecast.real[mine], errors[mine])
        loss = np.maximum(errors[mine] - draw.headroom[mine, None], 0).mean(axis=1)
        outputs[EXPECTED_MW.name][mine], outputs[CUT_MW.name][mine] = energy, loss
        outputs[CUT_RATIO.name][mine] = np.minimum(loss / np.maximum(energy, LEAST_LOSS_MW), 1)

    @staticmethod
    def orders(dispatch: Dispatch) -> list[Order]:
        return limit_orders("cap", dispatch.outputs[CAP_MW.name])


def limit_orders(order: str, limit_mw: Floats) -> list[Order]:
    """Return an order for each limit that is not NaN."""
    limited = np.flatnonzero(~np.isnan(limit_mw)).tolist()
    return [Order(k, order, *rounding.readable(limit_mw[k], "MW", rounding.down_unless_exact)) for k in limited]


def clip_above(limit_mw: Floats, dispatch: Dispatch, draw: Draw) -> None:
    """Let each element have no more than its limit, where that is not NaN."""
    capped = np.flatnonzero(~np.isnan(limit_mw))
    if len(capped):
        draw.headroom[capped] = limit_mw[capped] - dispatch.forecast.real[capped]
        draw.setpoint[capped] -= draw.gain[capped] * np.minimum(draw.headroom[capped], 0)  # as if uncapped


def expected_power(forecast_mw: Floats, errors: Floats) -> Floats:
    """Return what a cap at zero would take from each element, on average over `errors` (elements, cases)."""
    return np.asarray(np.maximum(forecast_mw[:, None] + errors, 0).mean(axis=1))


def wanted_mw(forecast_mw: Floats, outputs: dict[str, Floats]) -> Floats:
    """Return the power of which an element's loss is a share: its forecast, or under caps its expected power."""
    expected = outputs[EXPECTED_MW.name]
    unless_given = np.maximum(np.maximum(forecast_mw, outputs[CUT_MW.name]), 0)  # formats 1 and 2 do not hold it
    return np.where(np.isnan(expected), unless_given, expected)


def _read_steps(written: list[str]) -> Floats:
    """Return (elements, steps), with NaN after an element's last. What is no number comes back as -1."""
    words = [text.replace(";", " ").replace(", ", " ").split() for text in written]
    shares = np.full((len(words), max(map(len, words))), np.nan)
    for row, own in enumerate(words):
        try:
            shares[row, : len(own)] = np.nan_to_num([float(word) for word in own], nan=-1)
        except ValueError:
            shares[row] = -1
    return shares


class Caps(Decisions):
    """The expected energy that each member loses, as a share of what it would lose at its floor.

    The cap follows from that loss. In the cap itself the limits would be concave and the cost curved. In the loss
    the cost is linear, and the cap falls convexly, so that cuts serve as they do for shares.
    """

    way = 1  # -1 caps the power that flows against the element's own direction

    def __init__(
        self, snapshot: Snapshot, member: Ints, floor: Floats, steps: Floats, max_ratio: Floats, energy: Floats
    ) -> None:
        """`floor` (decisions,) and `steps` (decisions, steps) are in MW, with NaN for no step.

        `max_ratio` is the largest share of the MW `energy` that may be lost.
        """
        resting = snapshot.resting
        self._forecast, self._floor, self._steps = self.way * resting.forecast.real[member], floor, steps
        self._power = self._forecast[:, None] + self.way * snapshot.errors[member]  # (decisions, samples)
        self._ranked = -np.sort(-self._power, axis=1)
        self._samples = self._power.shape[1]
        self._most = self._loss_at(floor)
        super().__init__(snapshot, member, self._most)
        self._energy, self._max_ratio = energy, max_ratio
        self.upper = np.where(max_ratio < 1, np.minimum(max_ratio * self._energy / self._most, 1), 1.0)
        self.price = snapshot.hours * snapshot.cut_price[member] * self._most
        self.curved = self._samples > 1  # with one case, a cap is a share
        self.lightens, self.cut_mw = True, self._most
        self.at_steps = np.array([self._loss_at(step) / self._most for step in steps.T]).reshape(steps.T.shape).T
        self._per_mw = self.way * resting.mva_per_mw[member]
        self._d_demand = -resting.sign[member] * self._per_mw * self._most  # the mean MVA at 1

    def bound_on(self, errors: Floats) -> None:
        if (self._max_ratio < 1).any():
            forecast, own = self._forecast, self.way * errors[self.member]
            ranked = -np.sort(-forecast[:, None] - own, axis=1)
            lowest_cap = cap_for_loss(ranked, self._max_ratio * expected_power(forecast, own))
            lowest_cap += LEAST_LOSS_MW  # against rounding
            self.upper = np.where(self._max_ratio < 1, np.minimum(self._loss_at(lowest_cap) / self._most, 1), 1.0)

    def _loss_at(self, cap: Floats) -> Floats:
        return np.asarray(np.maximum(self._power - cap[:, None], 0).mean(axis=1))

    def _cap(self, x: Floats) -> Floats:
        """Return the MW at which each member loses `x`. With no loss, that is its highest sample."""
        return np.where(x < 1, np.maximum(cap_for_loss(self._ranked, x * self._most), self._floor), self._floor)

    def apply(self, x: Floats, dispatch: Dispatch) -> None:
        loss, cap = x * self._most, self._cap(x)
        for step, at_step in zip(self._steps.T, self.at_steps.T, strict=True):
            cap = np.where((np.abs(x - at_step) < _ON_STEP) & (at_step > 0), step, cap)
        dispatch.power[self.member] -= self._per_mw * np.maximum(self._forecast - cap, 0) * (x > 0)
        self._report(dispatch, np.where(x > 0, cap, np.nan), loss)

    def _report(self, dispatch: Dispatch, cap: Floats, loss: Floats) -> None:
        dispatch.outputs[CAP_MW.name][self.member] = cap
        dispatch.outputs[CUT_MW.name][self.member] = loss
        dispatch.outputs[CUT_RATIO.name][self.member] = np.minimum(loss / self._energy, 1)

    def sensitivities(self, x: Floats, response: Response) -> Floats:
        cap, uncapped = self._cap(x), np.flatnonzero(x <= 0)
        slopes = self._slopes_to(_FEWEST_CLIPPED, np.arange(len(x)), cap, response)
        for share in _FIRST_CLIPPED if len(uncapped) else ():
            hopeful = self._slopes_to(share, uncapped, cap[uncapped], response)
            slopes[:, uncapped] = np.minimum(slopes[:, uncapped], hopeful)
        return slopes

    def _slopes_to(self, share: float, chosen: Ints, cap: Floats, response: Response) -> Floats:
        """Return the mean slopes on the way down from `cap` until `share` of the samples are clipped.

        Each sample gives what it really loses on that way. So a rare peak is not watered down by ordinary samples,
        and none gives what lies below the floor.
        """
        floor, count = self._floor[chosen], math.ceil(share * self._samples)
        lower_cap = np.maximum(self._ranked[chosen, count], floor) if count < self._samples else floor
        taken = taken_between(self._power[chosen], cap, lower_cap, floor)
        return response.to_pattern(self.member[chosen], self._d_demand[chosen], taken)
