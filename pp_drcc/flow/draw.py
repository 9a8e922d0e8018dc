"""What the members of a feeder draw, as a function of their forecast errors."""

from dataclasses import dataclass

import numpy as np

from pp_drcc.arrays import Complexes, Floats, Ints


@dataclass(frozen=True)
class Draw:
    """A member draws `setpoint + gain * clip(error, legroom, headroom)` MVA. Arrays have shape (members,)."""

    setpoint: Complexes
    gain: Complexes
    headroom: Floats  # inf where there is no cap; may be negative
    legroom: Floats | None = None  # -inf where feeding in has no limit
    # What the errors are counted from, in MW or pu. Without it, slacks keep the net's voltage and all curves act.
    forecast: Floats | None = None
    connected: Floats | None = None  # 0 behind an open breaker, where no curve acts

    def at(self, errors: Floats, members: Ints | slice = slice(None)) -> Complexes:
        """Return the MVA (members, cases) for `errors` (all members, cases), before any curve."""
        passed = np.minimum(errors[members], self.headroom[members, None])
        if self.legroom is not None:
            passed = np.maximum(passed, self.legroom[members, None])
        return np.asarray(self.setpoint[members, None] + self.gain[members, None] * passed)
