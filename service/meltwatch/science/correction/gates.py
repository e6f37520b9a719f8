"""The correction of each gate."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meltwatch.radar import Floats, Mask
from meltwatch.science.beam import Beam
from meltwatch.science.correction.convection import ConvectiveMap
from meltwatch.science.correction.profile import Profile, Slope
from meltwatch.science.correction.settings import CorrectionSettings
from meltwatch.science.correction.through_beam import BeamTables
from meltwatch.science.correction.tilts import Tilt

_SHIFT_STEP_M = 10.0
_CONVECTIVE_SIGMA_DB = 3.0


class Position(IntEnum):
    """Where a beam, between its half-power points, lies against the melting layer. The codes are pyart-mch's."""

    UNKNOWN = 0
    RAIN = 1
    ENTERING = 2
    INSIDE = 3
    LEAVING = 4
    SNOW = 5


class Treatment(IntEnum):
    NO_PROFILE = 0
    CORRECTED = 1
    CAPPED = 2
    CONVECTIVE = 3


class Planes(NamedTuple):
    """Each is [ray, gate]."""

    correction_db: Floats  # to add to the measured reflectivity
    sigma_db: Floats  # NaN without a profile
    position: NDArray[np.uint8]
    treatment: NDArray[np.uint8]

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "Planes":
        return cls._make(np.empty(shape, dtype) for dtype in (np.float32, np.float32, np.uint8, np.uint8))

    def of_rays(self, rays: slice) -> "Planes":
        return Planes._make(plane[rays] for plane in self._arrays())

    def leave_untouched(self, rays: Mask | slice) -> None:
        for plane, value in zip(self._arrays(), (0, np.nan, Position.UNKNOWN, Treatment.NO_PROFILE), strict=True):
            plane[rays] = value

    def put_rays(self, rays: NDArray[np.intp], part: "Planes") -> None:
        for plane, values in zip(self._arrays(), part._arrays(), strict=True):
            plane[rays] = values

    def take_rows(self, table: "Planes", rows: NDArray[np.intp]) -> None:
        for plane, values in zip(self._arrays(), table._arrays(), strict=True):
            values.take(rows, axis=0, out=plane, mode="clip")  # the default mode writes to a buffer first

    def _arrays(self) -> tuple[NDArray[Any], ...]:
        return tuple(self)


class Corrector:
    """One profile, ready to be taken out of the sweeps of one volume."""

    def __init__(
        self, profile: Profile, slope: Slope, height_sigma_m: float, tilts: Sequence[Tilt], settings: CorrectionSettings
    ) -> None:
        self._profile, self._slope, self._max_db = profile, slope, settings.max_db
        self._tables = BeamTables(profile, height_sigma_m, settings.max_db)
        self._convection = ConvectiveMap(tilts, profile, self._tables, settings)

    def fill(self, planes: Planes, beam: Beam, azimuth_deg: Floats, range_m: Floats) -> None:
        # Rays differ only in how far the layer is shifted, so each shift is worked out once.
        steps, row = np.unique(np.rint(self._slope.towards(azimuth_deg) / _SHIFT_STEP_M), return_inverse=True)
        distance_m = np.abs(beam.distance_m(range_m))
        height_m = beam.height_m(range_m) - np.outer(steps * _SHIFT_STEP_M, self._slope.reach(distance_m))
        wanted_db, sigma_db = self._tables.look_up(height_m, beam.sigma_m(range_m))
        position = self._position(height_m, distance_m * np.radians(beam.beamwidth_deg) / 2)
        treatment = np.uint8(Treatment.CORRECTED) + (np.abs(wanted_db) > self._max_db)
        planes.take_rows(Planes(wanted_db.clip(-self._max_db, self._max_db), sigma_db, position, treatment), row)

        if (convective := self._convection.covers(beam, azimuth_deg, range_m)) is not None:
            gates = np.flatnonzero(convective)
            planes.correction_db.put(gates, 0)
            planes.sigma_db.put(gates, np.where(planes.position.take(gates) > Position.RAIN, _CONVECTIVE_SIGMA_DB, 0))
            planes.treatment.put(gates, Treatment.CONVECTIVE)

    def _position(self, height_m: Floats, half_depth_m: Floats) -> NDArray[np.uint8]:
        top_m, bottom_m = self._profile.top_m, self._profile.bottom_m
        if top_m is None or bottom_m is None:
            return np.full(height_m.shape, Position.SNOW, np.uint8)
        # Entering and leaving: the axis is outside the layer, but part of the beam is in it.
        position = np.full(height_m.shape, Position.RAIN, np.uint8)
        for limit_m in (bottom_m - half_depth_m, bottom_m, top_m, top_m + half_depth_m):
            position += height_m > limit_m
        return position
