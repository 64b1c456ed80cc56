"""A slow map, one location at a time with SciPy, that shares no code with the engine."""

import numpy as np
from scipy import linalg, stats
from scipy.spatial.distance import cdist


def log_marginals(values, ordering, theta, effects=None, nonlinear=True, points=None, inducing=None):
    """The log density of each location's column of `values` (by rank): a multivariate t.

    With fixed `effects`, (n, p), it is that of orthonormal contrasts. With `points` there is Matérn shrinkage.
    `inducing` is (r, n′): the nonlinear kernel is Nyström's, from r of the first n′ fields.
    """
    n = len(values)
    basis = np.eye(n) if effects is None else linalg.null_space(effects.T)
    # Contrasts leave out the factor √det XᵀX that the flat prior on the effects brings.
    log_volume = 0 if effects is None else np.linalg.slogdet(effects.T @ effects)[1] / 2
    m = min(max(int(np.log(0.01) / theta["q"]), 1), ordering.neighbors.shape[1])
    terms = []
    for rank, (row, scale) in enumerate(zip(ordering.neighbors, ordering.length_scales, strict=True)):
        near, y = row[row >= 0], values[:, rank]
        noise, amplitude, g, size = np.exp(theta["d1"]) * scale ** theta["d2"], 1.0, 4.0, scale
        if points is not None:
            weights, size = kriging(points[np.r_[near, rank]] / ordering.unit, theta)
            y, noise, g = y - values[:, near] @ weights, noise * size, np.exp(theta["g"])
            amplitude = np.exp(theta["linear1"]) * size ** theta["linear2"]
        x = values[:, near[:m]] * np.exp(theta["q"] * np.arange(1, len(near[:m]) + 1))
        kernel = amplitude * x @ x.T
        if nonlinear and rank:
            h = np.sqrt(3) * cdist(x, x) / np.exp(theta["gamma"])
            rho = (1 + h) * np.exp(-h)
            if inducing:
                count, among = inducing
                chosen = np.argsort(x[:among, 0])[np.linspace(0, among - 1, count).round().astype(int)]
                rho = rho[:, chosen] @ np.linalg.solve(rho[np.ix_(chosen, chosen)], rho[chosen])
            kernel += np.exp(theta["sigma1"]) * size ** theta["sigma2"] * rho
        alpha = 2 + g**-2
        shape = noise * (alpha - 1) / alpha * basis.T @ (kernel / noise + np.eye(n)) @ basis
        terms.append(stats.multivariate_t.logpdf(basis.T @ y, shape=shape, df=2 * alpha) - log_volume)
    return np.array(terms)


def kriging(points, theta):
    x, y = points.T
    stretched = np.c_[x + theta["shear"] * y, np.exp(theta["aspect"]) * y] / np.exp(theta["range"])
    d = cdist(stretched, stretched)
    a = stats.logistic.cdf(theta["smoothness"])
    joint = (1 + a * d + a * stats.logistic.cdf(theta["smoothness"] - 4) * d**2 / 3) * np.exp(-d)
    joint += np.exp(theta["nugget"]) * np.eye(len(d))
    weights = np.linalg.solve(joint[:-1, :-1], joint[:-1, -1])
    return weights, joint[-1, -1] - joint[-1, :-1] @ weights
