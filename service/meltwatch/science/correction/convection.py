"""Convective columns, which have no bright band and keep their reflectivity far above the freezing level."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meltwatch.radar import Floats, Mask
from meltwatch.science.beam import Beam
from meltwatch.science.correction.profile import Profile
from meltwatch.science.correction.settings import CorrectionSettings
from meltwatch.science.correction.through_beam import BeamTables
from meltwatch.science.correction.tilts import MIN_RHOHV, Tilt, values_at

_ALOFT_M = 1000.0
_CLUTTER_M = 1500.0  # over the antenna: side lobes see the ground from this high
_RING_M, _RINGS = 1000.0, 500  # the map has cells of a degree by this length
_MIN_CORE_CELLS = 4  # among nine neighbours: fewer are a speck of clutter


def convective_dbz(beam_bottom_m: Floats, excess_db: Floats, profile: Profile, settings: CorrectionSettings) -> Floats:
    """The reflectivity over which a gate gives its column away. `excess_db` is what the profile adds there."""
    aloft = beam_bottom_m > (profile.height_m[0] if profile.top_m is None else profile.top_m) + _ALOFT_M
    # Nearer the layer, an error in its height would pass for convection. Far above it, so would any echo.
    least_dbz = np.where(aloft, settings.convective_aloft_dbz, settings.convective_dbz)
    return np.asarray(np.maximum(settings.convective_dbz + excess_db, least_dbz))


class ConvectiveMap:
    """The ground under convective cores, as all the tilts together show it."""

    def __init__(
        self, tilts: Iterable[Tilt], profile: Profile, tables: BeamTables, settings: CorrectionSettings
    ) -> None:
        marked = np.zeros((360, _RINGS + 1), np.bool_)
        votes, voters = np.zeros(marked.shape, np.uint8), np.zeros(_RINGS + 1, np.uint8)
        for sweep, beam in (tilt for tilt in tilts if "DBZH" in tilt.sweep.moments):
            height_m, sigma_m = beam.height_m(sweep.range_m), beam.sigma_m(sweep.range_m)
            limit_dbz = convective_dbz(height_m - 2 * sigma_m, -tables.look_up(height_m, sigma_m)[0], profile, settings)
            # Two gates to a cell are enough.
            step = max(int(_RING_M / 2 * sweep.range_m.size / np.ptp(sweep.range_m).clip(1)), 1)
            gates = slice(0, int(np.count_nonzero(height_m < profile.height_m[-1] + 2000)), step)
            strong = sweep.values("DBZH", gates) > limit_dbz[gates].astype(np.float32)
            ray, gate = np.divmod(np.flatnonzero(strong), strong.shape[1] or 1)
            gate *= step
            if ray.size and "RHOHV" in sweep.moments:
                weather = ~(values_at(sweep, "RHOHV", ray, gate) < MIN_RHOHV)
                ray, gate = ray[weather], gate[weather]
            rings, low = _rings(beam, sweep.range_m), height_m < max(profile.height_m[0], beam.altitude_m + _CLUTTER_M)
            degree, ring, voting = _degrees(sweep.azimuth_deg)[ray], rings[gate], low[gate]
            marked[degree[~voting], ring[~voting]] = True
            votes[degree[voting], ring[voting]] += 1  # once to a cell, however many gates it has
            voters[rings[low]] += 1
        # Clutter is strong too, but only in the lowest of the tilts that pass over it.
        marked |= votes > voters // 2
        cores = marked & (_neighbours(marked) >= _MIN_CORE_CELLS)
        self._cells = _neighbours(cores) > 0 if cores.any() else None

    def covers(self, beam: Beam, azimuth_deg: Floats, range_m: Floats) -> Mask | None:
        """[ray, gate], or None if there is no convection at all."""
        if self._cells is None:
            return None
        return self._cells.take(_rings(beam, range_m), axis=1).take(_degrees(azimuth_deg), axis=0)


def _degrees(azimuth_deg: Floats) -> NDArray[np.intp]:
    return np.floor(azimuth_deg).astype(np.intp) % 360


def _rings(beam: Beam, range_m: Floats) -> NDArray[np.intp]:
    return (beam.distance_m(range_m) / _RING_M).clip(0, _RINGS).astype(np.intp)


def _neighbours(cells: Mask) -> NDArray[Any]:
    """How many are set among each cell and the eight round it."""
    count = cells.view(np.uint8)
    across = count + np.roll(count, 1, axis=0) + np.roll(count, -1, axis=0)
    total = across.copy()
    total[:, 1:] += across[:, :-1]
    total[:, :-1] += across[:, 1:]
    return total
