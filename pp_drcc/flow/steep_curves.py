"""Settling inverter curves that are too steep for the kernels' relaxation, by Newton's method on their voltages.

The grid is nearly linear, and the curves are not. So each round solves the flow with the inverters' powers fixed, and
then finds where the curves meet a linear model of the grid through that point.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.flow.cases import VOLTAGE, Cases
from pp_drcc.flow.members import Members

SENSING_STEP_PU = 1e-9  # for a curve's slope; it is straight between its points
_NUDGE_MVA = 1e-4  # for the grid's slopes
_MOST_ROUNDS = 40  # each gains about a digit
_MOST_STEPS = 100  # each passes a kink or several
_BISECTIONS = 12


def settle_steep_curves(members: Members, cases: Cases, solve: Callable[[Cases], None], tolerance: float) -> None:
    """Solve `cases` from their voltages. `solve` solves cases in which the devices draw just what is `offered`."""
    assert members.devices is not None
    has_curves = members.devices.rating[:, None, None] > 0
    fixed, open_cases = replace(cases, offered=cases.offered * ~has_curves), np.arange(len(cases.converged))
    slopes, sensed = None, members.sensed(cases.state[VOLTAGE])
    for number in range(_MOST_ROUNDS):
        solve(part := fixed.take(open_cases))
        real = members.sensed(part.state[VOLTAGE])
        goes_on = part.converged & ((np.abs(real - sensed[:, open_cases]).max(axis=0) > tolerance) | (not number))
        part.converged[goes_on] = False
        fixed.put(open_cases, part)
        if not len(open_cases := open_cases[goes_on]):
            return
        part = part.take(np.flatnonzero(goes_on))
        if slopes is None:
            slopes = _grid_slopes(members, part, solve)
        answers = partial(members.answers, cases.offered[..., open_cases], cases.awake[:, open_cases])
        at_no_power = real[:, goes_on] - np.tensordot(slopes, part.offered, 2)
        sensed[:, open_cases] = _meet(answers, slopes, at_no_power, sensed[:, open_cases], tolerance / 10)
        fixed.offered[..., open_cases] = answers(sensed[:, open_cases])


def _grid_slopes(members: Members, solved: Cases, solve: Callable[[Cases], None]) -> Floats:
    """Return (devices, devices, 2): each sensed voltage per MW and per Mvar that each draws, at the first case."""
    count = len(solved.offered)
    nudged = solved.take(np.zeros(2 * count + 1, int))
    nudged.offered[..., 1:] += _NUDGE_MVA * np.eye(2 * count).reshape(count, 2, -1)
    solve(nudged)
    sensed = members.sensed(nudged.state[VOLTAGE])
    return np.asarray((sensed[:, 1:] - sensed[:, :1]).reshape(count, count, 2) / _NUDGE_MVA)


def _meet(
    answers: Callable[[Floats], Floats], slopes: Floats, at_no_power: Floats, vm_pu: Floats, tolerance: float
) -> Floats:
    """Return the voltages (devices, cases) at which the curves meet the linear grid, starting from `vm_pu`."""

    def residual(at: Floats) -> Floats:
        return np.asarray(at_no_power + np.tensordot(slopes, answers(at), 2) - at)

    for _ in range(_MOST_STEPS):
        left = residual(vm_pu)
        if not (np.abs(left) > tolerance).any():
            break
        per_pu = (answers(vm_pu + SENSING_STEP_PU) - answers(vm_pu)) / SENSING_STEP_PU
        jacobian = np.eye(len(vm_pu)) - np.einsum("ijp,jpc->cij", slopes, per_pu)
        step = np.linalg.solve(jacobian, left.T[:, :, None])[:, :, 0].T

        # Where the whole step passes kinks and fails, go to just beyond where its straight model stops being true.
        half = np.linalg.norm(left, axis=0) / 2
        shortest, longest = 1.0 * (np.linalg.norm(residual(vm_pu + step), axis=0) <= half), np.ones(len(half))
        for _ in range(_BISECTIONS * (not shortest.all())):
            share = (shortest + longest) / 2
            holds = np.linalg.norm(residual(vm_pu + share * step) - (1 - share) * left, axis=0) <= share * half
            shortest, longest = np.where(holds, share, shortest), np.where(holds, longest, share)
        vm_pu = vm_pu + longest * step
    return vm_pu
