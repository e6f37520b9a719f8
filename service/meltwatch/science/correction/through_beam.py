"""What a profile does to a beam: as weights for a few beams and any profile, or tables for one and any beam."""

from functools import cache

import numpy as np

from meltwatch.radar import Floats
from meltwatch.science.correction.profile import LN_PER_DB, Profile

_LEVELS_PER_STRETCH = 5
_STEP_M = 10.0
_UNDER_M, _OVER_M = 5000.0, 12_000.0  # the tables' reach, from the profile's first node
_LEVELS, _MARGIN = 4096, 1200  # the transform is periodic, so a margin keeps its two ends apart
_KEPT = slice(_MARGIN, _MARGIN + int((_UNDER_M + _OVER_M) / _STEP_M) + 1)
_SIGMAS_M = np.geomspace(8, 2500, 28)
# However well the mean profile is known, the one over a given place differs from it.
_LOCAL_FRACTION = 0.25


class BeamWeights:
    """The power that some beams draw from thin levels between a profile's nodes."""

    def __init__(self, node_height_m: Floats, height_m: Floats, sigma_m: Floats) -> None:
        nodes = np.arange(node_height_m.size)
        edges = np.arange(nodes[-1] * _LEVELS_PER_STRETCH + 1) / _LEVELS_PER_STRETCH
        middles = np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
        self.levels: Floats = np.maximum(1 - np.abs(middles[:, None] - nodes), 0)  # [level, node]: blends of the nodes
        z = np.interp(edges, nodes, node_height_m).astype(np.float32) - height_m.astype(np.float32)[..., None]
        z /= sigma_m.clip(20).astype(np.float32)[..., None]
        below = np.tanh(z * (0.7979 + 0.03568 * z * z))  # the normal distribution, from -1 to 1, to within 0.0004
        self.of_levels: Floats = np.diff(below, prepend=-1.0, append=1.0) / 2  # [..., level]

    def seen_db(self, profile: Profile) -> Floats:
        seen_db: Floats = np.log(self.of_levels @ np.exp(LN_PER_DB * (self.levels @ profile.db))) / LN_PER_DB
        return seen_db


class BeamTables:
    def __init__(self, profile: Profile, height_sigma_m: float, max_db: float) -> None:
        self._first_m = float(profile.height_m[0]) - _UNDER_M
        height_m = self._first_m + (np.arange(_LEVELS) - _MARGIN) * _STEP_M
        db = profile.at(height_m)
        power = np.exp(LN_PER_DB * db)
        error_db = np.hypot(np.interp(height_m, profile.height_m, profile.sigma_db), _LOCAL_FRACTION * db)
        spectra = np.fft.rfft([power, power * error_db])[:, None] * _beam_spectra()
        seen, error = np.fft.irfft(spectra)[..., _KEPT].clip(1e-12).astype(np.float32)
        wanted_db = np.log(seen) / np.float32(-LN_PER_DB)

        levels, steps = np.arange(wanted_db.shape[1]), round(height_sigma_m / _STEP_M)
        higher, lower = (wanted_db.take(levels + shift, axis=1, mode="clip") for shift in (steps, -steps))
        misplaced = (np.square(higher - wanted_db) + np.square(lower - wanted_db)) / 2
        withheld_db = wanted_db - wanted_db.clip(-max_db, max_db)
        self._tables = np.array([wanted_db, np.sqrt(np.square(error / seen) + misplaced + np.square(withheld_db))])

    def look_up(self, height_m: Floats, sigma_m: Floats) -> Floats:
        """[2, ...]: the dB to add, before any cap, and the uncertainty of the capped value."""
        levels = self._tables.shape[2]
        row = np.interp(sigma_m, _SIGMAS_M, np.arange(_SIGMAS_M.size)).clip(max=_SIGMAS_M.size - 1.001)
        level = ((height_m - self._first_m) / _STEP_M + 0.5).clip(0, levels - 1).astype(np.intp)
        level += row.astype(np.intp) * levels
        flat = self._tables.reshape(2, -1)
        thinner, deeper = flat.take(level, axis=1), flat.take(level + levels, axis=1)
        found: Floats = thinner + (deeper - thinner) * (row % 1).astype(np.float32)
        return found


@cache
def _beam_spectra() -> Floats:
    spectra: Floats = np.exp(-2 * (np.pi * _SIGMAS_M[:, None] * np.fft.rfftfreq(_LEVELS, _STEP_M)) ** 2)
    return spectra
