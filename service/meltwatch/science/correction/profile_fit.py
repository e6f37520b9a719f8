"""The profile that best explains the ratios between tilts, held near the typical one where they say little."""

from dataclasses import replace

import numpy as np

from meltwatch.science.correction.columns import CLEAR_DEG, Columns
from meltwatch.science.correction.profile import LN_PER_DB, Prior, Profile
from meltwatch.science.correction.ratios import stratiform_ratios
from meltwatch.science.correction.through_beam import BeamWeights

_STEPS = 3
_MODEL_ERROR_DB = 0.5
_CLEAR_BIAS_DB, _LOW_BIAS_DB = 0.1, 2.0  # how far a whole tilt may be off
_OUTLIER_SIGMAS = 2.0
_MIN_GAIN = 0.25  # the part of the prior's variance that the ratios must remove, at some node, to count as a fit


def fit_profile(columns: Columns, beams: BeamWeights, prior: Prior) -> Profile | None:
    """Gauss-Newton on the weights of the prior's modes, and on a bias for each tilt. None if the ratios say nothing."""
    ratios, start = stratiform_ratios(columns), prior.profile
    if not ratios.db.size:
        return None
    pair = np.array([ratios.tilt, np.full_like(ratios.tilt, columns.reference)])
    weights = beams.of_levels[pair, ratios.distance]
    start_db, modes_db = beams.levels @ start.db, beams.levels @ prior.modes_db.T
    low = columns.elevation_deg[pair].round(1).min(axis=0) < CLEAR_DEG
    biases_db = np.eye(columns.elevation_deg.size)[ratios.tilt] * np.where(low, _LOW_BIAS_DB, _CLEAR_BIAS_DB)[:, None]
    error_db = np.hypot(ratios.error_db, _MODEL_ERROR_DB)

    modes = len(prior.modes_db)
    state = np.zeros(modes + biases_db.shape[1])
    for step in range(_STEPS):
        power = np.exp(LN_PER_DB * (start_db + modes_db @ state[:modes]))
        seen = weights @ power
        slopes = weights @ (power[:, None] * modes_db) / seen[..., None]
        jacobian = np.hstack([slopes[0] - slopes[1], biases_db]) / error_db[:, None]
        misfit = (ratios.db - np.log(seen[0] / seen[1]) / LN_PER_DB - biases_db @ state[modes:]) / error_db
        weighted = jacobian.T / (np.maximum(np.abs(misfit) / _OUTLIER_SIGMAS, 1) if step else 1)
        precision = weighted @ jacobian + np.eye(state.size)
        state = state + np.linalg.solve(precision, weighted @ misfit - state)

    covariance = np.linalg.inv(precision)[:modes, :modes]
    variance = (prior.modes_db * (covariance @ prior.modes_db)).sum(axis=0)
    if (variance[1:] > (1 - _MIN_GAIN) * start.sigma_db[1:] ** 2).all():
        return None
    return replace(start, db=start.db + state[:modes] @ prior.modes_db, sigma_db=np.sqrt(variance))
