"""Bounded least squares with Gaussian priors, sized for a dozen parameters and a few milliseconds.

SciPy's solvers would cost every worker 40 MB, and cannot evaluate all the derivatives in one call of the model.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from meltwatch.radar import Floats

_MAX_STEPS = 10
_CONVERGED = 0.1  # expected fall in chi-square


class Prior(NamedTuple):
    """One value per parameter in each field."""

    mean: Floats
    spread: Floats
    low: Floats
    high: Floats
    step: Floats  # for the derivative


class Data(NamedTuple):
    observed: Floats
    precision: Floats
    nuisance: Floats  # [sample, column]: any unit-variance mix of the columns may be added to the model


class Solution(NamedTuple):
    point: Floats  # the most probable parameters
    sigmas: Floats
    modelled: Floats


def solve(model: Callable[[Floats], Floats], start: Floats, prior: Prior, data: Data) -> Solution:
    """`model` maps [trial, parameter] to [sample, trial]."""
    observed, precision, nuisance = data
    identity = np.eye(start.size)
    probes = np.vstack([np.zeros(start.size), np.diag(prior.step)])
    weighted = nuisance.T * precision
    mixing = np.linalg.inv(weighted @ nuisance + np.eye(nuisance.shape[1]))

    def linearise(point: Floats) -> tuple[float, Floats, Floats, Floats]:
        """Chi-square, the normal equations in units of the prior spreads, and the model's values."""
        columns = model(point + probes).astype(float)
        values = columns[:, 0].copy()
        columns[:, 1:] = (columns[:, 1:] - columns[:, :1]) * (prior.spread / prior.step)
        columns[:, 0] = observed - columns[:, 0]
        mix = mixing @ (weighted @ columns)
        columns -= nuisance @ mix
        products = (columns.T * precision) @ columns + mix.T @ mix
        pull = (prior.mean - point) / prior.spread
        return products[0, 0] + pull @ pull, products[1:, 0] + pull, products[1:, 1:] + identity, values

    point, damping = np.clip(start, prior.low, prior.high), 0.0
    cost, gradient, curvature, modelled = linearise(point)
    for _ in range(_MAX_STEPS):
        # A parameter that presses against its bound is held, so that the others still get a full step.
        loose = np.where(gradient > 0, point < prior.high, point > prior.low)
        move = np.linalg.solve(curvature * np.outer(loose, loose) + identity * (damping + ~loose), gradient * loose)
        if move @ gradient < _CONVERGED:
            break
        trial = np.clip(point + move * prior.spread, prior.low, prior.high)
        tried = linearise(trial)
        if tried[0] < cost:
            point, (cost, gradient, curvature, modelled), damping = trial, tried, damping / 4
        else:
            damping = max(damping * 8, 4.0)
    return Solution(point, np.sqrt(np.diag(np.linalg.inv(curvature))) * prior.spread, modelled)
