"""The list of all actions, and what is asked of them together."""

import numpy as np

from pp_drcc.actions.cap import Cap
from pp_drcc.actions.inverter import Inverter
from pp_drcc.actions.protocol import Action, Order
from pp_drcc.actions.rota import Rota
from pp_drcc.actions.setting import Setting
from pp_drcc.actions.share import CUT_MW, CUT_RATIO, Share
from pp_drcc.actions.storage import Storage
from pp_drcc.actions.switch import Switch
from pp_drcc.actions.tap import Tap
from pp_drcc.arrays import Floats
from pp_drcc.grid.draw import Draw

ACTIONS: tuple[type[Action], ...] = (Share, Cap, Switch, Inverter, Storage, Tap, Rota)
OUTPUTS = tuple(output for action in ACTIONS for output in action.outputs)


def resting_outputs(shape: tuple[int, ...]) -> dict[str, Floats]:
    """Return the outputs of elements that are left alone."""
    return {output.name: np.full(shape, output.resting) for output in OUTPUTS}


def draw_of(setting: Setting) -> Draw:
    """Return what the elements draw, as a function of their errors."""
    sign = setting.sign
    draw = Draw(sign * setting.power, setting.mva_per_mw * sign, np.full(len(sign), np.inf))
    for action in ACTIONS:
        action.obey(setting, draw)
    return draw


def orders_of(setting: Setting) -> list[Order]:
    """Return what must be sent to the elements in one period, element by element."""
    return sorted((order for action in ACTIONS for order in action.orders(setting)), key=lambda own: own.position)


def mean_loss(setting: Setting, errors: Floats) -> Floats:
    """Return the MW that each element loses on average over `errors` (elements, cases)."""
    draw, mean = draw_of(setting), errors.mean(axis=1)
    clipped, passing = np.flatnonzero(np.isfinite(draw.headroom)), mean.copy()
    passing[clipped] = np.minimum(errors[clipped], draw.headroom[clipped, None]).mean(axis=1)
    of_forecast = setting.forecast.real - setting.sign * draw.setpoint.real
    of_errors = mean - setting.sign * draw.gain.real * passing
    return np.where(setting.table == "storage", 0, of_forecast + of_errors)


def expected_over(setting: Setting, errors: Floats) -> Setting:
    """Return `setting` with the losses that are an expectation taken over other `errors`."""
    clipped = np.isfinite(draw_of(setting).headroom)
    if not clipped.any():
        return setting
    setting, loss = setting.copy(), mean_loss(setting, errors)[clipped]
    forecast = setting.forecast.real[clipped]
    energy = np.where(forecast > 0, forecast, np.maximum(errors[clipped], 0).mean(axis=1))
    setting.outputs[CUT_MW.name][clipped] = loss
    setting.outputs[CUT_RATIO.name][clipped] = np.minimum(loss / np.maximum(energy, 1e-300), 1)
    return setting
