"""The worst mean over the chi-square ball, by general-purpose solvers."""

import numpy as np
from scipy import optimize


def worst_mean_by_primal(losses, tau):
    """Equation (45): the best weights, subject to mean((M w - 1)^2) <= tau."""
    import cvxpy as cp

    count, weights = len(losses), cp.Variable(len(losses), nonneg=True)
    ball = [cp.sum(weights) == 1, cp.norm(count * weights - 1) <= np.sqrt(count * tau)]
    return cp.Problem(cp.Maximize(losses @ weights), ball).solve(solver=cp.CLARABEL)


def worst_mean_by_dual(losses, tau):
    """Equation (48): the least eta + lambda tau + lambda mean(phi*((loss - eta) / lambda))."""
    if tau == 0 or np.ptp(losses) < 1e-14:
        return losses.mean()

    def at(log_lambda):
        scale = np.ptp(losses) * np.exp(log_lambda)

        def weights(eta):
            return np.maximum((losses - eta) / scale / 2 + 1, 0)

        eta = optimize.brentq(lambda eta: weights(eta).mean() - 1, losses.min(), losses.max(), xtol=1e-15)
        return eta + scale * (tau + (weights(eta) ** 2 - 1).mean())

    return optimize.minimize_scalar(at, bounds=(-25, 8), options={"xatol": 1e-7}).fun
