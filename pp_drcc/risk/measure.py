"""What the model asks of a risk measure."""

from typing import Protocol

from pp_drcc.arrays import Floats


class RiskMeasure(Protocol):
    """Convex functions of sample values. The weights that come with a value are a subgradient."""

    def reach(self, values: Floats) -> tuple[Floats, Floats]:
        """Return, for each row of `values` (limits, samples), the half-width that |value| needs, and weights."""

    def reach_ceiling(self, values: Floats) -> Floats:
        """Return a cheap upper bound on `reach`, to pass over limits that are far away."""

    def cost(self, exchange: Floats, buy: float, sell: float) -> tuple[float, Floats]:
        """Return the worst expected cost per hour of `exchange` (samples,) in MW, and weights."""
