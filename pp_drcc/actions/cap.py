"""A cap: the element has min(p, cap), with Q in proportion. It loses nothing while it stays below the cap."""

import math

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.actions import rounding
from pp_drcc.actions.decisions import Decisions, Response
from pp_drcc.actions.dispatch import Dispatch, Snapshot
from pp_drcc.actions.policy import Policy, named, refuse, texts
from pp_drcc.actions.program import Program
from pp_drcc.actions.protocol import Action, Order, Output, Restraint
from pp_drcc.actions.share import CUT_MW, CUT_RATIO
from pp_drcc.arrays import Floats, Ints
from pp_drcc.errors import warn
from pp_drcc.flow.draw import Draw
from pp_drcc.flow.feeder import Grid
from pp_drcc.grid.elements import column

CAP_MW = Output("cap_mw", np.nan, {"load": "cap_mw", "sgen": "cap_mw"}, since_format=2)
_LEAST_LOSS_MW = 1e-9
# A slope from fewer of the samples than this is chance. It is the usual epsilon, over which the risk averages anyhow.
_FEWEST_CLIPPED = 0.05
# Without a cap, the slope is the most hopeful one of caps that clip these shares of the samples. That of the highest
# cap alone is often zero, and a cut made from it would say that no cap on that element can help.
_FIRST_CLIPPED = (0.25, 1.0)
_ON_STEP = 1e-6  # of a decision: nearer than this to a step, the cap is that step exactly


class Cap(Action):
    """Reads `min_p_mw` as the cap's floor, and `cap_steps` with `sn_mva`."""

    outputs = (CAP_MW,)

    def __init__(self, net: pandapowerNet, grid: Grid, policy: Policy) -> None:
        elements = grid.elements
        self._capped = (policy.order == "cap") & grid.supplied
        self._max_ratio = policy.max_ratio
        self._own_floor = np.maximum(column(net, "min_p_mw", 0.0), 0) * self._capped
        written = np.where((elements.table == "sgen") & grid.supplied, texts(net, "cap_steps"), "")
        if (unused := (written != "") & ~self._capped).any():
            warn(
                f"{named(elements, unused, 4)}: cap_steps is not honoured, since it concerns only the order 'cap'. "
                "Pass curtailment='cap', or drop the column."
            )
        self._stepped = (written != "") & self._capped
        self._floor, self._steps = self._own_floor, np.zeros((len(written), 0))
        if not self._stepped.any():
            return
        shares = _read_steps(np.where(self._stepped, written, "").tolist())
        refuse(
            elements,
            np.asarray(((shares < 0) | (shares > 1)).any(axis=1)),
            "cap_steps must be shares of sn_mva from 0 to 1, with spaces between them. Write it as in '0 0.3 0.6'.",
        )
        sn_mva = column(net, "sn_mva")
        unrated = self._stepped & ~((sn_mva > 0) & (sn_mva < np.inf))
        refuse(elements, unrated, "cap_steps are shares of sn_mva, which is missing. Give sn_mva, or drop cap_steps.")
        steps = shares * sn_mva[:, None]
        self._steps = np.where(steps >= self._own_floor[:, None] - _LEAST_LOSS_MW, steps, np.nan)  # MW
        self._floor = np.where(self._stepped, np.nan_to_num(self._steps, nan=np.inf).min(axis=1), self._own_floor)

    def decide(self, snapshot: Snapshot) -> list[Decisions]:
        members = snapshot.feeder.members
        if not self._capped[members].any():
            return []
        forecast, floor = snapshot.resting.forecast.real, self._floor[members]
        can_lose = forecast + snapshot.errors.max(axis=1) > floor + _LEAST_LOSS_MW
        member = np.flatnonzero(self._capped[members] & (self._max_ratio[members] > 0) & (forecast >= 0) & can_lose)
        mine = members[member]
        return [Caps(snapshot, member, self._floor[mine], self._steps[mine], self._max_ratio[mine])]

    def constrain(self, program: Program) -> None:
        """Let a stepped element lose just what one of its steps takes, or nothing."""
        for placed in program.of(self):
            assert isinstance(placed.decisions, Caps)
            stepped = np.flatnonzero(self._stepped[placed.elements])
            at_steps = placed.decisions.at_steps[stepped]
            row, step = np.nonzero(at_steps > 0)
            chosen = program.add_columns(np.zeros(len(row)), np.ones(len(row)), whole=True)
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
        cap = dispatch.outputs[CAP_MW.name]
        capped = np.flatnonzero(~np.isnan(cap))
        if len(capped):
            draw.headroom[capped] = cap[capped] - dispatch.forecast.real[capped]
            draw.setpoint[capped] -= draw.gain[capped] * np.minimum(draw.headroom[capped], 0)  # as if uncapped

    @staticmethod
    def orders(dispatch: Dispatch) -> list[Order]:
        cap = dispatch.outputs[CAP_MW.name]
        capped = np.flatnonzero(~np.isnan(cap)).tolist()
        return [Order(k, "cap", *rounding.readable(cap[k], "MW", rounding.down_unless_exact)) for k in capped]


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

    def __init__(self, snapshot: Snapshot, member: Ints, floor: Floats, steps: Floats, max_ratio: Floats) -> None:
        """`floor` (decisions,) and `steps` (decisions, steps) are in MW, with NaN for no step."""
        resting = snapshot.resting
        self._forecast, self._floor, self._steps = resting.forecast.real[member], floor, steps
        self._power = self._forecast[:, None] + snapshot.errors[member]  # (decisions, samples)
        self._ranked = -np.sort(-self._power, axis=1)
        self._running = np.cumsum(self._ranked, axis=1)
        self._samples = self._power.shape[1]
        # The expected loss under a cap at each sample in turn, from the highest down.
        self._losses = (self._running - self._ranked * np.arange(1, self._samples + 1)) / self._samples
        self._most = self._loss_at(floor)
        super().__init__(snapshot, member, self._most)
        self._energy = np.where(self._forecast > 0, self._forecast, self._loss_at(0 * floor))
        self.upper = np.where(max_ratio < 1, np.minimum(max_ratio * self._energy / self._most, 1), 1.0)
        self.price = snapshot.hours * snapshot.cut_price[member] * self._most
        self.curved, self.lightens, self.cut_mw = True, True, self._most
        self.at_steps = np.array([self._loss_at(step) / self._most for step in steps.T]).reshape(steps.T.shape).T
        self._per_mw = resting.mva_per_mw[member]

    def _loss_at(self, cap: Floats) -> Floats:
        return np.asarray(np.maximum(self._power - cap[:, None], 0).mean(axis=1))

    def _clipped(self, x: Floats) -> Ints:
        """Return how many samples lie at or above each cap."""
        return np.asarray(np.maximum((self._losses <= (x * self._most)[:, None]).sum(axis=1), 1))

    def apply(self, x: Floats, dispatch: Dispatch) -> None:
        loss, clipped = x * self._most, self._clipped(x)
        cap = (self._running[np.arange(len(x)), clipped - 1] - self._samples * loss) / clipped
        cap = np.where(x < 1, np.maximum(cap, self._floor), self._floor)
        for step, at_step in zip(self._steps.T, self.at_steps.T, strict=True):
            cap = np.where((np.abs(x - at_step) < _ON_STEP) & (at_step > 0), step, cap)
        dispatch.power[self.member] -= self._per_mw * np.maximum(self._forecast - cap, 0) * (x > 0)
        dispatch.outputs[CAP_MW.name][self.member] = np.where(x > 0, cap, np.nan)
        dispatch.outputs[CUT_MW.name][self.member] = loss
        dispatch.outputs[CUT_RATIO.name][self.member] = np.minimum(loss / self._energy, 1)

    def slopes(self, x: Floats, response: Response) -> Floats:
        clipped = np.maximum(self._clipped(x), math.ceil(_FEWEST_CLIPPED * self._samples))
        slopes = self._slopes_at(np.arange(len(x)), clipped, response)
        uncapped = np.flatnonzero(x <= 0)
        for share in _FIRST_CLIPPED:
            hopeful = self._slopes_at(uncapped, np.full(len(uncapped), math.ceil(share * self._samples)), response)
            slopes[:, uncapped] = np.minimum(slopes[:, uncapped], hopeful)
        return slopes

    def _slopes_at(self, chosen: Ints, clipped: Ints, response: Response) -> Floats:
        """A further loss is taken evenly from the samples at the cap."""
        at_cap = self._power[chosen] >= self._ranked[chosen, clipped - 1, None]
        taken = self._most[chosen] * self._samples / at_cap.sum(axis=1)
        member = self.member[chosen]
        mva = -self.snapshot.resting.sign[member] * self._per_mw[chosen] * taken
        return response.to_pattern(member, mva, at_cap.astype(float))
