"""What a profile does to a beam of any height and depth, as tables to look gates up in."""

from functools import cache

import numpy as np

from meltwatch.radar import Floats
from meltwatch.science.correction.profile import LN_PER_DB, Profile

_STEP_M = 10.0
_UNDER_M, _OVER_M = 5000.0, 12_000.0  # the tables' reach, from the profile's first node
_LEVELS, _MARGIN = 4096, 1200  # the transform is periodic, so a margin keeps its two ends apart
_KEPT = slice(_MARGIN, _MARGIN + int((_UNDER_M + _OVER_M) / _STEP_M) + 1)
_SIGMAS_M = np.geomspace(8, 2500, 28)
# However well the mean profile is known, the one over a given place differs from it.
_LOCAL_SHARE = 0.25


class BeamTables:
    def __init__(self, profile: Profile, height_sigma_m: float, max_db: float) -> None:
        self._first_m = float(profile.height_m[0]) - _UNDER_M
        height_m = self._first_m + (np.arange(_LEVELS) - _MARGIN) * _STEP_M
        db = profile.at(height_m)
        power = np.exp(LN_PER_DB * db)
        error_db = np.hypot(np.interp(height_m, profile.height_m, profile.sigma_db), _LOCAL_SHARE * db)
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
    return np.exp(-2 * (np.pi * _SIGMAS_M[:, None] * np.fft.rfftfreq(_LEVELS, _STEP_M)) ** 2)
