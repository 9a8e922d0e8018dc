"""What the loads, sgens and storage of a feeder draw, as a function of their forecast errors."""

from dataclasses import dataclass

import numpy as np

from pp_drcc.arrays import Complexes, Floats, Ints
from pp_drcc.compiled import as_compiled
from pp_drcc.flow.kernels.layout import Demands


@dataclass(frozen=True)
class Draw:
    """A member draws `setpoint + gain * min(error, headroom)` MVA. Arrays have shape (members,)."""

    setpoint: Complexes
    gain: Complexes
    headroom: Floats  # inf where there is no cap; may be negative


def gather_demands(fixed: Complexes, member_node: Ints, draw: Draw, errors: Floats) -> Demands:
    """Put the demands in the one form that the kernels are compiled for. `errors` are (members, cases)."""
    demands = Demands(
        fixed=fixed,
        node=member_node,
        setpoint=np.array(draw.setpoint, complex),
        gain=np.array(draw.gain, complex),
        headroom=np.array(draw.headroom, float),
        errors=as_compiled(errors),
    )
    # Compiled code checks no bounds.
    assert demands.setpoint.shape == demands.gain.shape == demands.headroom.shape == member_node.shape
    assert demands.errors.shape[:-1] == member_node.shape
    return demands
