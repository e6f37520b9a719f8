"""Seeded weather of the kinds that mislead, seen with the French scan strategy of 2026 (as at Opoul)."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from benchmarks.scenes import Case, layer_case
from meltwatch.simulation.scanner import CYCLE_S, TRAPPES
from meltwatch.simulation.scene import Scene

LAYER_KINDS = ("embedded convection", "attenuation", "far rain", "speckle", "low background", "dendrites")
EMPTY_KINDS = ("pure convection", "speckled snow", "speckled warm rain", "dendrites in snow", "low snow", "far snow")
_UPPER_TILTS_DEG = ((90.0, 3.5), (8.0, 5.0), (9.5, 6.5))
_LOWER_TILTS_DEG = (1.8, 1.4, 1.0, 0.6)
_C_BAND_DB_PER_DEG = 0.08


def layer(seed: int) -> Case:
    case, rng = layer_case(seed), np.random.default_rng([seed, 10])
    kind = LAYER_KINDS[seed // 3 % len(LAYER_KINDS)]  # each kind meets all three scan cycles
    flh_m = rng.uniform(900, 4500)
    base = _real_radar(replace(case.scene, flh_m=flh_m, echo_top_m=flh_m + rng.uniform(2000, 5000)), rng)
    base = replace(base, coverage=rng.uniform(0.25, 1), bbt_m=rng.uniform(300, 1000))
    scenes = {
        "embedded convection": replace(base, cells=int(rng.integers(15, 60)), cell_dbz=rng.uniform(46, 62)),
        "attenuation": replace(base, rain_dbz=rng.uniform(36, 43), cells=int(rng.integers(0, 15))),
        "far rain": replace(base, dry_within_m=rng.uniform(30_000, 40_000)),
        "speckle": replace(base, speckle=rng.uniform(0.2, 0.7)),
        "low background": replace(base, rhohv_scale=rng.uniform(0.955, 0.985), rhohv_drift=rng.uniform(0, 0.015)),
        "dendrites": replace(base, dendrite_depth=rng.uniform(0.01, 0.035), echo_top_m=flh_m + 5000),
    }
    return Case(kind, scenes[kind], case.time, _elevations_deg(case.time))


def empty(seed: int) -> Case:
    """A volume with no layer to be seen. In convection something does melt, under `flh_m`."""
    case, rng = layer_case(seed), np.random.default_rng([seed, 11])
    kind = EMPTY_KINDS[seed // 3 % len(EMPTY_KINDS)]
    base = _real_radar(case.scene, rng)
    snow = replace(base, flh_m=rng.uniform(-1000, 0), echo_top_m=rng.uniform(3000, 7000))
    storms = replace(base, flh_m=rng.uniform(2000, 4500), coverage=0.0, cells=int(rng.integers(15, 90)))
    warm = replace(base, flh_m=5500, bbt_m=500, echo_top_m=rng.uniform(1800, 3800))
    growing = replace(snow, rain_dbz=rng.uniform(24, 34), snow_lapse_db_per_km=rng.uniform(1, 4), echo_top_m=6000)
    scenes = {
        "pure convection": replace(storms, cell_dbz=rng.uniform(46, 64)),
        "speckled snow": replace(snow, speckle=rng.uniform(0.2, 0.7)),
        "speckled warm rain": replace(warm, speckle=rng.uniform(0.2, 0.7)),
        "dendrites in snow": replace(growing, dendrite_depth=rng.uniform(0.01, 0.035)),
        "low snow": replace(snow, rhohv_scale=rng.uniform(0.955, 0.985), rhohv_drift=rng.uniform(0, 0.015)),
        "far snow": replace(snow, dry_within_m=rng.uniform(30_000, 40_000)),
    }
    return Case(kind, scenes[kind], case.time, _elevations_deg(case.time))


def front(seed: int) -> list[Case]:
    """Steady for 20 minutes, then 1.6 km up or down at 1 to 4 km an hour, then steady. Some cycles are lost."""
    case, rng = layer_case(seed), np.random.default_rng([seed, 12])
    step_m = (4000, -4000, -2000, -1000)[seed % 4] * CYCLE_S / 3600
    cycles = 8 + round(1600 / abs(step_m))
    first_lost = int(rng.integers(3, 8))
    lost = {*range(first_lost, first_lost + 3), int(rng.integers(8, cycles))}
    base = replace(_real_radar(case.scene, rng), coverage=0.9, rain_dbz=max(case.scene.rain_dbz, 24), echo_top_m=7500)
    cases = []
    for cycle in sorted(set(range(cycles)) - lost):
        time = case.time + timedelta(seconds=CYCLE_S * cycle)
        flh_m = 2400 - np.sign(step_m) * 800 + np.clip(step_m * max(cycle - 4, 0), -1600, 1600)
        cases.append(Case("front", replace(base, flh_m=float(flh_m)), time, _elevations_deg(time)))
    return cases


def is_crossed(case: Case) -> bool:
    """Whether some beam's axis goes from under the layer to above it, within the precipitation and 150 km."""
    scene = case.scene
    distance_m = np.array([[max(scene.dry_within_m, 600)], [150_000]])
    rise_m = distance_m * np.tan(np.radians(case.elevations_deg)) + distance_m**2 / 17e6
    nearest_m, farthest_m = rise_m + TRAPPES.altitude_m
    return bool(np.any((nearest_m < scene.flh_m - scene.bbt_m) & (farthest_m > scene.flh_m)))


def _real_radar(scene: Scene, rng: np.random.Generator) -> Scene:
    """A little of each fault is in every volume."""
    return replace(scene, attenuation_db_per_deg=_C_BAND_DB_PER_DEG, speckle=rng.uniform(0, 0.15), rhohv_drift=0.003)


def _elevations_deg(time: datetime) -> tuple[float, ...]:
    return _UPPER_TILTS_DEG[int(time.timestamp() // CYCLE_S) % len(_UPPER_TILTS_DEG)] + _LOWER_TILTS_DEG
