"""The list of all actions, and what is asked of them together."""

import numpy as np

from pp_drcc.actions.breaker import Breaker
from pp_drcc.actions.cap import EXPECTED_MW, Cap, expected_power
from pp_drcc.actions.dispatch import Dispatch
from pp_drcc.actions.inverter import Inverter
from pp_drcc.actions.protocol import Action, Order
from pp_drcc.actions.rota import Rota
from pp_drcc.actions.share import CUT_MW, CUT_RATIO, Share
from pp_drcc.actions.storage import Storage
from pp_drcc.actions.tap import Tap
from pp_drcc.arrays import Floats
from pp_drcc.flow.draw import Draw

ACTIONS: tuple[type[Action], ...] = (Share, Cap, Breaker, Inverter, Storage, Tap, Rota)
OUTPUTS = tuple(output for action in ACTIONS for output in action.outputs)


def resting_outputs(shape: tuple[int, ...]) -> dict[str, Floats]:
    """Return the outputs of elements that are left alone."""
    return {output.name: np.full(shape, output.resting) for output in OUTPUTS}


def draw_of(dispatch: Dispatch) -> Draw:
    """Return what the elements draw, as a function of their errors."""
    sign = dispatch.sign
    headroom, connected = np.full(len(sign), np.inf), np.ones(len(sign))
    draw = Draw(
        sign * dispatch.power, dispatch.mva_per_mw * sign, headroom, -headroom, dispatch.forecast.real, connected
    )
    for action in ACTIONS:
        action.obey(dispatch, draw)
    return draw


def orders_of(dispatch: Dispatch) -> list[Order]:
    """Return what must be sent to the elements in one period, element by element."""
    return sorted((order for action in ACTIONS for order in action.orders(dispatch)), key=lambda own: own.position)


def mean_loss(dispatch: Dispatch, errors: Floats) -> Floats:
    """Return the MW that each element loses on average over `errors` (elements, cases)."""
    draw, mean = draw_of(dispatch), errors.mean(axis=1)
    clipped, passing = np.flatnonzero(np.isfinite(draw.headroom)), mean.copy()
    passing[clipped] = np.minimum(errors[clipped], draw.headroom[clipped, None]).mean(axis=1)
    of_forecast = dispatch.forecast.real - dispatch.sign * draw.setpoint.real
    of_errors = mean - dispatch.sign * draw.gain.real * passing
    return np.where(dispatch.order == "", 0, of_forecast + of_errors)


def expected_over(dispatch: Dispatch, errors: Floats) -> Dispatch:
    """Return `dispatch` with the losses that are an expectation taken over other `errors`."""
    clipped, known = np.isfinite(draw_of(dispatch).headroom), ~np.isnan(dispatch.outputs[EXPECTED_MW.name])
    if not known.any():
        return dispatch
    dispatch, loss = dispatch.copy(), mean_loss(dispatch, errors)[clipped]
    energy = expected_power(dispatch.forecast.real, errors)
    dispatch.outputs[EXPECTED_MW.name][known] = energy[known]
    dispatch.outputs[CUT_MW.name][clipped] = loss
    dispatch.outputs[CUT_RATIO.name][clipped] = np.minimum(loss / np.maximum(energy[clipped], 1e-300), 1)
    return dispatch
