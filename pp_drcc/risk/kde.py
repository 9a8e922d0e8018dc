"""Two-sided CVaR and expected cost under the worst weighted kernel density estimate: the paper's M3."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from pp_drcc.arrays import Floats
from pp_drcc.risk.ball import worst_weights
from pp_drcc.risk.kernel import bandwidth, bandwidth_factor, smoothed_excess

_MOST_STEPS = 100
_BATCH_VALUES = 16_000
_OUT_OF_REACH = 9.0  # bandwidths beyond which a kernel's mass is below rounding


@dataclass(frozen=True)
class KdeRisk:
    """A `RiskMeasure`. The bandwidth follows the values, and the weights include its derivative."""

    epsilon: float
    tau: float

    def reach(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the worst CVaR of |g|: the least C + sup E[(|g| - C)+] / epsilon, equations (38) to (45)."""
        width, slope = bandwidth(values)
        mean = values.mean(axis=1, keepdims=True)
        side = np.where(mean < 0, -1.0, 1.0)
        reach, weights = np.abs(mean[:, 0]), np.repeat(side / values.shape[1], values.shape[1], axis=1)
        spread_out = np.flatnonzero(width)
        step = max(1, _BATCH_VALUES // values.shape[1])
        for first in range(0, len(spread_out), step):
            rows = spread_out[first : first + step]
            cvar, by_value, by_width = self._cvar(values[rows] * (side[rows] / width[rows]))
            reach[rows] = cvar * width[rows, 0]
            weights[rows] = side[rows] * by_value + by_width * slope[rows]
        return reach, weights

    def _cvar(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Solve for C by Newton's method in a bracket. `values` are in bandwidths, with a mean of 0 or more."""
        count = values.shape[1]
        size = np.abs(values)
        low = np.zeros((len(values), 1))
        high = size.max(axis=1, keepdims=True) - ndtri(self.epsilon / 2)
        rank = min(count - 1, int(count * (1 - self.epsilon)))
        level = np.partition(size, rank, axis=1)[:, rank, None] + 0.5 * max(0.0, -ndtri(self.epsilon) - 1)
        for attempt in range(_MOST_STEPS):
            excess, beyond, density = smoothed_excess(values - level)
            pull = beyond
            if (values.min(axis=1, keepdims=True) + level < _OUT_OF_REACH).any():
                far = smoothed_excess(-values - level)
                excess, beyond, density, pull = (
                    excess + far[0],
                    beyond + far[1],
                    density + far[2],
                    pull - far[1],
                )
            weights = worst_weights(excess, self.tau)
            tail, by_width = _weighted(weights, beyond), _weighted(weights, density)
            miss = np.log(np.maximum(tail, 1e-300) / self.epsilon)
            open_ = (np.abs(miss) > 1e-7) & (high - low > 1e-10 * high)
            if not open_.any():
                break
            low, high = np.where(miss > 0, level, low), np.where(miss > 0, high, level)
            newton = level + miss * tail / np.maximum(by_width + self._bend(excess, beyond, weights), 1e-200)
            trusted = (newton > low) & (newton < high) & (attempt < 8 or attempt % 2 == 0)
            level = np.where(open_, np.where(trusted, newton, (low + high) / 2), level)
        cvar = level + _weighted(weights, excess) / self.epsilon
        # Dividing by the tail's mass, not by epsilon, keeps the weights a subgradient whatever is left of `miss`.
        return cvar[:, 0], weights * pull / tail, by_width / tail

    def _bend(self, excess: Floats, beyond: Floats, weights: Floats) -> Floats | float:
        """Return the curvature in C that comes from the worst weights moving. It only speeds Newton up."""
        if self.tau < 1e-3:
            return 0.0
        kept = weights > 0
        size = kept.sum(axis=1, keepdims=True)
        loss, rate = ((v - _weighted(kept / size, v)) * kept for v in (excess, beyond))
        length = np.maximum(_weighted(loss, loss), 1e-200)
        radius = np.maximum((1 + self.tau) / excess.shape[1] - 1 / size, 0)
        return np.asarray(np.sqrt(radius / length) * (_weighted(rate, rate) - _weighted(rate, loss) ** 2 / length))

    def reach_ceiling(self, values: Floats) -> Floats:
        """Return the largest |g| plus the CVaR of the kernel's |Z| h, which bounds any weighting."""
        kernel_cvar = 2 * np.exp(-0.5 * ndtri(self.epsilon / 2) ** 2) / np.sqrt(2 * np.pi) / self.epsilon
        width = bandwidth_factor(values.shape[1]) * values.std(axis=1, ddof=1)
        return np.asarray(np.maximum(values.max(axis=1), -values.min(axis=1)) + kernel_cvar * width)

    def cost(self, exchange: Floats, buy: float, sell: float) -> tuple[float, Floats]:
        """Return the worst expectation of sell g + (buy - sell) g+, equations (51) to (53)."""
        width, slope = bandwidth(exchange[None])
        if width[0, 0] == 0:
            price = buy if exchange[0] > 0 else sell
            return price * float(exchange.mean()), np.full(len(exchange), price / len(exchange))
        bought, buying, density = smoothed_excess(exchange / width[0, 0])
        costs = sell * exchange + (buy - sell) * width[0, 0] * bought
        weights = worst_weights(costs[None], self.tau)[0]
        by_width = (buy - sell) * float(weights @ density)
        return float(weights @ costs), weights * (sell + (buy - sell) * buying) + by_width * slope[0]


def _weighted(weights: Floats, values: Floats) -> Floats:
    return np.asarray(np.einsum("km,km->k", weights, values))[:, None]
