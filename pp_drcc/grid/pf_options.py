"""What becomes of the entries of `net.user_pf_options`.

Those not named here cannot change a solved flow. They choose the algorithm, its start and its tolerance, or `runpp`
itself does not read them from the net, as with `run_control`.
"""

from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.errors import listing, warn
from pp_drcc.grid.columns import flags, numbers

# These describe the grid. The model and the confirming `runpp` both follow them.
_HONOURED = (
    "calculate_voltage_angles",
    "trafo_model",
    "trafo3w_losses",
    "switch_rx_ratio",
    "voltage_depend_loads",
    "consider_line_temperature",
    "neglect_open_switch_branches",
    "enforce_q_lims",
)
# These would change results but are not followed. Each has the value that is used.
_FIXED = {
    "trafo_loading": "current",
    "enforce_p_lims": False,
    "distributed_slack": False,
    "tdpf": False,
    "ac": True,
    "mode": "pf",
}


def honoured_options(net: pandapowerNet) -> dict[str, Any]:
    """Return the net's options that describe the grid."""
    return {name: value for name, value in _given(net).items() if name in _HONOURED}


def warn_of_options(net: pandapowerNet) -> None:
    """Warn of the options with which the user's own `runpp` gives other results than ours."""
    ignored = [name for name, used in _FIXED.items() if _given(net).get(name, used) != used]
    if ignored:
        warn(
            f"net.user_pf_options {listing(ignored)} not honoured: runpp's defaults are used for them. "
            "Delete them from that dict to end this warning."
        )
    if _given(net).get("enforce_q_lims"):
        q_mvar = numbers(net, "sgen", "q_mvar")
        beyond = (q_mvar < numbers(net, "sgen", "min_q_mvar")) | (q_mvar > numbers(net, "sgen", "max_q_mvar"))
        clipped = np.asarray(beyond | flags(net, "sgen", "reactive_capability_curve")) & flags(
            net, "sgen", "in_service"
        )
        if clipped.any():
            warn(
                f"sgen {listing(net.sgen.index[clipped])}: enforce_q_lims is honoured for gens only, so q_mvar is not "
                "clipped as in runpp. Put q_mvar within min_q_mvar and max_q_mvar, and set any "
                "reactive_capability_curve to False."
            )


def _given(net: pandapowerNet) -> dict[str, Any]:
    return net.get("user_pf_options") or {}
