"""What inverter curves do to a schedule. They act within the power flow, so there is nothing to decide or to send."""

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.actions.policy import Policy
from pp_drcc.actions.protocol import Action, Output
from pp_drcc.flow.feeder import Grid
from pp_drcc.grid.kinds import CURTAILED

# The AC check fills these in: the mean MW that a plant's curves take, and its power after them at the forecast.
CURVE_MW = Output("curve_mw", np.nan, {CURTAILED: "curve_mw"}, since_format=3)
CURVE_P_MW = Output("p_after_curves_mw", np.nan, since_format=3)
CURVE_Q_MVAR = Output("q_after_curves_mvar", np.nan, since_format=3)


class Curves(Action):
    """The grid reads `volt_var` and `volt_watt` itself."""

    outputs = (CURVE_MW, CURVE_P_MW, CURVE_Q_MVAR)

    def __init__(self, net: pandapowerNet, grid: Grid, policy: Policy) -> None:
        complaint = "formulation='paper' knows no volt_var or volt_watt. Use formulation='ac', or drop the columns."
        grid.elements.refuse(grid.has_curves & policy.paper, complaint)
