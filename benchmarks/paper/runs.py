"""One solve in both formulations, each validated."""

from dataclasses import dataclass, replace

import numpy as np
import pandapower as pp
import pandas as pd

import pp_drcc
from pp_drcc.grid.elements import read_elements
from pp_drcc.uncertainty.draws import RELATIVE_STD, draw


@dataclass(frozen=True)
class Run:
    """A result, and its shares of 5,000 fresh cases per period, in percent."""

    result: pp_drcc.Result
    linear: pd.Series
    ac: pd.Series


def run(net: pp.pandapowerNet, profiles: pd.DataFrame | None, distribution: str = "gaussian", **options: object) -> Run:
    """Solve with 100 samples of `distribution`, and validate on the same kind of errors."""
    samples = None
    if distribution != "gaussian":
        draws = draw(np.random.default_rng(0), read_elements(net), 100, distribution).T
        samples = RELATIVE_STD * draws * profiles.to_numpy()[:, None, :]
    result = pp_drcc.drcc_opf(net, samples, profiles=profiles, **options)
    shares = 100 * pp_drcc.validate(net, result, distribution=distribution).by_period
    return Run(result, shares.linear_reliability, shares.reliability)


def at_constant_power_factor(net: pp.pandapowerNet, result: pp_drcc.Result) -> pd.Series:
    """Return the AC reliability in percent if the same shares are really disconnected, with their Q and errors."""
    setpoints = result._setpoints
    real = replace(setpoints, formulation="ac", power=setpoints.forecast * (1 - setpoints.ratio))
    return 100 * pp_drcc.validate(net, pp_drcc.Schedule(real)).by_period.reliability
