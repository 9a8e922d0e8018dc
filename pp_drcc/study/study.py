"""Everything that a schedule is computed from, read and checked."""

from dataclasses import dataclass, replace

from pp_drcc.grid.grid import Grid
from pp_drcc.study.prices import Prices
from pp_drcc.study.rules import Rules
from pp_drcc.uncertainty.profiles import Forecast
from pp_drcc.uncertainty.samples import Errors


@dataclass(frozen=True)
class Study:
    """The inputs of one call. It holds no net, so it travels cheaply to worker processes."""

    grid: Grid
    rules: Rules
    forecast: Forecast
    errors: Errors
    prices: Prices

    def has_storage(self, feeder: int) -> bool:
        """Say whether dispatched storage joins the periods of a feeder."""
        return bool(self.rules.dispatched[self.grid.feeders[feeder].members].any())

    def select(self, chosen: list[int]) -> "Study":
        """Return the periods at the positions `chosen`."""
        return replace(
            self,
            forecast=self.forecast.select(chosen),
            errors=self.errors.select(chosen),
            prices=self.prices.select(chosen),
        )
