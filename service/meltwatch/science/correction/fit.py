"""The profile that best explains the ratios between tilts, held near the typical one where they say little."""

from dataclasses import replace

import numpy as np

from meltwatch.radar import Floats
from meltwatch.science.correction.profile import LN_PER_DB, Prior, Profile, Slope
from meltwatch.science.correction.ratios import CLEAR_DEG, Ratios

_LEVELS_PER_STRETCH = 5
_STEPS = 3
_MODEL_ERROR_DB = 0.7
_CLEAR_BIAS_DB, _LOW_BIAS_DB = 0.3, 2.0  # how far a whole tilt may be off
_OUTLIER_SIGMAS = 2.0
_HARM_DB, _MIN_ROWS = 0.2, 4
_MIN_GAIN = 0.25  # the share of the prior's variance that the ratios must remove, at some node, to count as a fit


def fit_profile(ratios: Ratios, prior: Prior, slope: Slope) -> Profile | None:
    """Gauss-Newton on the weights of the prior's modes, and on a bias for each tilt. None if the ratios say nothing."""
    start = prior.profile
    levels, shares = _beam_shares(ratios, start, slope)
    start_db, modes_db = levels @ start.db, levels @ prior.modes_db.T
    biases_db = np.eye(ratios.tilt.max() + 1)[ratios.tilt]
    biases_db *= np.where(ratios.elevation_deg.min(axis=0) < CLEAR_DEG, _LOW_BIAS_DB, _CLEAR_BIAS_DB)[:, None]
    error_db = np.hypot(ratios.error_db, _MODEL_ERROR_DB)

    modes = len(prior.modes_db)
    state = np.zeros(modes + biases_db.shape[1])
    for step in range(_STEPS):
        power = np.exp(LN_PER_DB * (start_db + modes_db @ state[:modes]))
        seen = shares @ power
        slopes = shares @ (power[:, None] * modes_db) / seen[..., None]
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


def does_harm(ratios: Ratios, profile: Profile, slope: Slope) -> bool:
    """Whether taking this profile out would leave the tilts further apart, in the layer or in the snow."""
    levels, shares = _beam_shares(ratios, profile, slope)
    seen = shares @ np.exp(LN_PER_DB * (levels @ profile.db))
    left_db = ratios.db - np.log(seen[0] / seen[1]) / LN_PER_DB
    limits_m = [profile.height_m[0], profile.top_m or profile.height_m[0], profile.height_m[-1]]
    zone = np.digitize(ratios.height_m.max(axis=0), limits_m)
    return any(
        np.sqrt(np.mean(left_db[rows] ** 2)) > np.sqrt(np.mean(ratios.db[rows] ** 2)) + _HARM_DB
        for rows in (zone == 1, zone == 2)
        if rows.sum() >= _MIN_ROWS
    )


def _beam_shares(ratios: Ratios, profile: Profile, slope: Slope) -> tuple[Floats, Floats]:
    """Thin levels as blends of the nodes [level, node], and the power that beams draw from them [2, row, level]."""
    nodes = np.arange(profile.height_m.size)
    edges = np.arange(nodes[-1] * _LEVELS_PER_STRETCH + 1) / _LEVELS_PER_STRETCH
    middles = np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
    levels = np.maximum(1 - np.abs(middles[:, None] - nodes), 0)
    # Over all azimuths together, a sloping layer looks like a level one seen through a deeper beam.
    sigma_m = np.hypot(ratios.sigma_m, np.std(slope.shift_m) * slope.share(ratios.distance_m)).clip(20)
    z = np.interp(edges, nodes, profile.height_m).astype(np.float32) - ratios.height_m.astype(np.float32)[..., None]
    z /= sigma_m.astype(np.float32)[..., None]
    below = np.tanh(z * (0.7979 + 0.03568 * z * z))  # the normal distribution, from -1 to 1, to within 0.0004
    return levels, np.diff(below, prepend=-1.0, append=1.0) / 2
