"""Everything that a schedule is computed from, read and checked."""

from dataclasses import dataclass, replace

import numpy as np

from pp_drcc.actions.catalogue import resting_outputs
from pp_drcc.actions.dispatch import Dispatch
from pp_drcc.actions.policy import Policy
from pp_drcc.actions.protocol import Action
from pp_drcc.arrays import Bools, Floats, Ints
from pp_drcc.flow.feeder import Feeder, Grid
from pp_drcc.grid.limits import Limits
from pp_drcc.study.exchange import Exchanging
from pp_drcc.study.prices import Prices, Slacks
from pp_drcc.switching.switchgear import Switchgear
from pp_drcc.uncertainty.profiles import Forecast
from pp_drcc.uncertainty.samples import Errors


@dataclass(frozen=True)
class Study(Exchanging):
    """The inputs of one call. It holds no net, so it travels cheaply to worker processes."""

    grid: Grid  # with the switchgear as `closed` has it
    switchgear: Switchgear
    closed: Bools  # (switchgear,)
    step_price: Floats  # (tap changers,)
    policy: Policy
    actions: tuple[Action, ...]
    forecast: Forecast
    errors: Errors
    slacks: Slacks
    prices: Prices
    exchange: Floats
    fitted: tuple[Ints, ...] | None = None  # under `reliability`, each period's samples that may be seen

    @property
    def period_count(self) -> int:
        """The number of periods."""
        return len(self.forecast.periods)

    def limits(self, period: int, feeder: Feeder) -> Limits:
        """Return a feeder's limits in a period of this study's own grid."""
        return self.limits_in(self.grid, period, feeder)

    def cut_prices(self, period: int, members: Ints | slice = slice(None)) -> Floats:
        """Return the price per MWh of shedding or curtailing each member."""
        own = self.policy.price[members]
        return np.where(np.isnan(own), self.prices.shed[period], own)

    def left_alone(self, period: int, members: Ints, tap_changers: Ints) -> Dispatch:
        """Return the dispatch in which the members follow their forecast, and the tap changers stay."""
        forecast = self.forecast.power[period, members]
        return Dispatch(
            elements=self.grid.elements.take(members),
            order=self.policy.order[members],
            paper=self.policy.paper,
            forecast=forecast,
            power=forecast.copy(),
            q_per_p=self.forecast.q_per_p[period, members],
            outputs=resting_outputs(members.shape),
            steps=self.grid.tap_changers.position[tap_changers],
        )

    def select(self, chosen: list[int]) -> "Study":
        """Return the periods at the positions `chosen`."""
        return replace(
            self,
            forecast=self.forecast.select(chosen),
            errors=self.errors.select(chosen),
            prices=self.prices.select(chosen),
            exchange=self.exchange[chosen],
            fitted=None if self.fitted is None else tuple(self.fitted[period] for period in chosen),
        )
