"""A cold front passing over Trappes: a run of scenes for the demo and for trying the analysis tools."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from meltwatch.simulation.scanner import CYCLE_S
from meltwatch.simulation.scene import Scene

# The story, by the share of the run that has passed: rain sets in, the front goes through, a dry slot, then more rain.
_FLH_M = ([0, 0.3, 0.65, 1], [2700, 2600, 1500, 1300])
_BBT_M = ([0, 0.45, 1], [600, 800, 500])
_RAIN_DBZ = ([0, 0.45, 0.7, 1], [24, 33, 25, 24])
_COVERAGE = ([0, 0.2, 0.65, 0.74, 0.75, 0.82, 0.83, 1], [0.4, 1, 1, 0.4, 0, 0, 0.4, 0.7])
_SLOPE_M = ([0.25, 0.45, 0.7], [0, 500, 0])


def passing_front(start: datetime, volumes: int, seed: int = 0) -> Iterator[tuple[datetime, Scene]]:
    """The end time and the scene of each cycle."""
    base = Scene(dip_position=0.55, slope_azimuth_deg=120, slope_radius_m=40_000)
    for index in range(volumes):
        passed = index / max(volumes - 1, 1)
        flh_m, bbt_m, rain_dbz, coverage, slope_m = (
            float(np.interp(passed, *story)) for story in (_FLH_M, _BBT_M, _RAIN_DBZ, _COVERAGE, _SLOPE_M)
        )
        scene = replace(base, flh_m=round(flh_m), bbt_m=round(bbt_m), rain_dbz=rain_dbz, coverage=coverage)
        yield start + timedelta(seconds=index * CYCLE_S), replace(scene, slope_m=slope_m, seed=seed * 100_000 + index)
