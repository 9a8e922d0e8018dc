"""The block of a feeder with flexible sites: its limits hold at their worst use, and its cost is that of their own."""

from dataclasses import dataclass, replace

import numpy as np

from pp_drcc.actions.decisions import Response
from pp_drcc.actions.dispatch import Dispatch
from pp_drcc.arrays import Bools, Complexes, Floats, Ints
from pp_drcc.model.ac import HOPEFUL_PASSING, AcBlock
from pp_drcc.model.bands import Bands, list_bands
from pp_drcc.model.block import Simulation
from pp_drcc.model.worst_use import WorstUse


@dataclass(frozen=True)
class _Pushed(Simulation):
    """Its cases are the samples as forecast, those at each base, and then each corner without errors."""

    sites: Ints
    corners: int
    at_limit: Bools  # (sides, sites, cases)


class EnvelopeBlock(AcBlock):
    """Each limit is there twice, once for each push of `WorstUse`."""

    _bases: Bools | None = None  # all that the search has used

    def _bands(self) -> Bands:
        self._once = once = list_bands(self.snapshot, self.limits)
        twice = {name: np.tile(getattr(once, name), 2) for name in ("quantity", "scale", "centre", "half_width")}
        return replace(once, neighbours=np.hstack([once.neighbours, once.neighbours + len(once.quantity)]), **twice)

    def simulate(self, dispatch: Dispatch, errors: Floats) -> Simulation | None:
        use, samples = WorstUse(self.feeder, dispatch, self.limits, self._bases), errors.shape[1]
        if not use.converged:
            return None
        as_forecast, clipped = use.as_forecast(errors)
        flow = use.run(np.hstack([as_forecast, use.at_bases(errors), use.cases(use.no_error, use.corners)]))
        if not flow.converged.all():
            return None
        self._flow, self._bases, first_corner = flow, use.corners[: use.bases], (1 + use.bases) * samples
        pushed, instead = use.pushed(errors, flow.values[:, samples:first_corner])
        instead = instead[:, self._once.quantity].reshape(-1, samples)
        offsets = np.vstack([self._once.offsets(own) for own in pushed])
        cost, cost_weights = self._exchange_cost(flow.values[:, :samples])
        quantity, scale = self._rows_with_exchange(len(flow.values))
        base, corner = (own[:, self._once.quantity].ravel() for own in (use.base, use.corner))

        def slopes(rows: Ints, weights: Floats) -> tuple[Complexes, Complexes, Floats]:
            weights, limits = weights * scale[rows, None], np.flatnonzero(rows >= 0)
            run, other = np.zeros(weights.shape, int), instead[rows[limits]]
            run[limits] = 1 + np.where(other < 0, base[rows[limits], None], other)
            spread = np.zeros((len(rows), len(flow.converged)))
            spread[np.arange(len(rows))[:, None], samples * run + np.arange(samples)] = weights
            for own, sign in ((corner, 1), (base, -1)):
                spread[limits, first_corner + own[rows[limits]]] += sign * (weights[limits] * (other < 0)).sum(axis=1)
            return flow.slopes(quantity[rows], spread, HOPEFUL_PASSING)

        exporting = np.vstack([use.corners[: use.bases].repeat(samples, axis=0), use.corners]).T
        at_limit = np.concatenate([clipped, [exporting, ~exporting]], axis=2)
        return _Pushed(offsets, cost, cost_weights, slopes, use.sites, len(use.corners), at_limit)

    def _response(self, simulation: Simulation, by_demand: Complexes, turned: Complexes, by_step: Floats) -> Response:
        assert isinstance(simulation, _Pushed)
        at_limit = np.zeros((2, len(self.feeder.members), len(turned)), complex)
        at_limit[:, simulation.sites] = simulation.at_limit @ turned.T
        runs, corners = turned[:, : -simulation.corners], turned[:, -simulation.corners :]
        by_sample = runs.reshape(len(turned), -1, simulation.offsets.shape[1]).sum(axis=1)
        return Response(by_demand[self.feeder.member_port], np.c_[by_sample, corners.sum(axis=1)], by_step, at_limit)

    def sizes(self, dispatch: Dispatch, errors: Floats, limits: Ints, tolerance: float) -> Floats:
        use = WorstUse(self.feeder, dispatch, self.limits, self._bases)
        if not use.converged:
            return np.full((len(limits), errors.shape[1]), np.nan)
        pushed, _ = use.pushed(errors, use.run(use.at_bases(errors), tolerance=tolerance).values)
        push, own = np.divmod(limits, len(self._once.quantity))
        return np.abs(np.vstack([self._once.offsets(values, own[push == k]) for k, values in enumerate(pushed)]))
