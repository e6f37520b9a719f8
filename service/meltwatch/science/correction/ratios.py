"""Ratios between tilts over the same ground: the rain cancels out of them, and the vertical profile stays."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meltwatch.radar import Floats
from meltwatch.science.correction.columns import Columns

_MIN_RAYS = 8


class Ratios(NamedTuple):
    """One row for each tilt and distance at which enough azimuths count."""

    tilt: NDArray[np.intp]
    distance: NDArray[np.intp]  # an index, like `tilt`
    db: Floats  # the median over azimuth of the tilt less the reference tilt
    error_db: Floats


def stratiform_ratios(columns: Columns) -> Ratios:
    dbz = np.where(columns.not_weather | columns.convective, np.nan, columns.dbz)
    return ratios_of(dbz, columns)


def ratios_of(dbz: Floats, columns: Columns) -> Ratios:
    """`dbz` stands in for that of the columns."""
    ratio_db = dbz - np.where(columns.wet, dbz[columns.reference], np.nan)
    rays = np.count_nonzero(ratio_db == ratio_db, axis=2)
    rays[columns.reference] = 0
    tilt, distance = np.nonzero(rays >= _MIN_RAYS)
    low, middle, high = _quartiles(ratio_db[tilt, distance], rays[tilt, distance])
    # Neighbouring rays see the same cells of rain, so about a third of them are independent.
    return Ratios(tilt, distance, middle, np.maximum(high - low, 1.5) / np.sqrt(rays[tilt, distance] / 3))


def _quartiles(values: Floats, counts: NDArray[Any]) -> Floats:
    """Of each row's numbers. `np.nanquantile` would take a hundred times as long."""
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))
    places = (counts - 1) * np.array([[0.25], [0.5], [0.75]])
    below, above = (ordered[rows, rounded(places).astype(np.intp)] for rounded in (np.floor, np.ceil))
    return np.asarray((below + above) / 2, float)
