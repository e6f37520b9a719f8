"""Whether a profile would leave the tilts further apart than it found them, as it may in showers."""

from dataclasses import replace

import numpy as np

from meltwatch.radar import Floats
from meltwatch.science.correction.columns import Columns
from meltwatch.science.correction.profile import Profile
from meltwatch.science.correction.ratios import ratios_of
from meltwatch.science.correction.through_beam import BeamWeights

_TOLERANCE_DB = 0.1
_MIN_ROWS = 2
_SNOW_M = 1500.0


class HarmCheck:
    """It judges by all the echo, convective or not, and only where the reference tilt is under the layer."""

    def __init__(self, columns: Columns, beams: BeamWeights, shape: Profile) -> None:
        self._columns, self._beams = columns, beams
        bottom_m = shape.height_m[0]
        top_m = bottom_m if shape.top_m is None else shape.top_m
        self._zone = np.digitize(columns.height_m, [bottom_m, top_m, top_m + _SNOW_M])
        if shape.top_m is not None:
            self._zone[:, ~columns.is_under(bottom_m)] = 0
        self._zone[: columns.reference] = 0
        self._before_db = self._rms_db(columns.dbz)

    def is_harmed_by(self, profile: Profile) -> bool:
        excess_db = self._beams.seen_db(profile).astype(np.float32)[..., None] * ~self._columns.convective
        return bool((self._rms_db(self._columns.dbz - excess_db) > self._before_db + _TOLERANCE_DB).any())

    def harmless(self, profile: Profile) -> Profile:
        """The profile, else without its bright band, else flat throughout the layer, else flat."""
        in_snow = profile.height_m > (profile.top_m or -np.inf)
        falling_db = np.minimum(profile.db, 0)
        ladder = (profile.db, falling_db, falling_db * in_snow, falling_db * in_snow / 2)
        db = next((db for db in ladder if not self.is_harmed_by(replace(profile, db=db))), np.zeros_like(profile.db))
        return replace(profile, db=db, sigma_db=np.hypot(profile.sigma_db, profile.db - db))

    def _rms_db(self, dbz: Floats) -> Floats:
        """In the layer, and in the snow over it."""
        ratios = ratios_of(dbz, self._columns)
        zone = self._zone[ratios.tilt, ratios.distance]
        zones = (ratios.db[zone == index] for index in (1, 2))
        return np.array([np.sqrt(np.mean(db**2)) if db.size >= _MIN_ROWS else 0 for db in zones])
