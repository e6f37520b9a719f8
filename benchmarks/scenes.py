"""Seeded random weather for the accuracy benchmark. It varies all that the fit does not assume."""

import tempfile
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import get_args

import numpy as np

from meltwatch import Message, retrieve
from meltwatch.science.settings import Method
from meltwatch.simulation.pam_writer import write_pam
from meltwatch.simulation.scanner import CYCLE_S, TRAPPES, cycle_elevations_deg, simulate
from meltwatch.simulation.scene import Scene

METHODS: tuple[Method, ...] = get_args(Method)
EMPTY_KINDS = ("snow", "warm rain", "clutter", "insects", "interference", "noise")
_START = datetime(2025, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Case:
    kind: str
    scene: Scene
    time: datetime
    elevations_deg: tuple[float, ...]

    def answer(self) -> Message:
        return self.answers(("robust",))["robust"]

    def answers(self, methods: tuple[Method, ...] = METHODS) -> dict[Method, Message]:
        """Through real PAM files, so that their coarse steps (0.01 in RHOHV) count too."""
        with tempfile.TemporaryDirectory() as folder:
            files = write_pam(simulate(self.scene, self.time, self.elevations_deg), Path(folder))
            return {method: retrieve(files, method=method) for method in methods}

    @property
    def clear_view(self) -> bool:
        """The layer is 200 m clear of the antenna, and a fifth of the azimuths have rain."""
        return self.scene.flh_m - self.scene.bbt_m >= TRAPPES.altitude_m + 200 and self.scene.coverage >= 0.2


def layer_case(seed: int) -> Case:
    rng = np.random.default_rng([seed, 7])
    flh_m = rng.uniform(400, 5500)
    scene = Scene(
        flh_m=flh_m,
        bbt_m=rng.uniform(250, 1200),
        seed=seed,
        dip_depth=rng.uniform(0.03, 0.15),
        dip_position=rng.uniform(0.35, 0.7),
        dip_shape=("triangle", "bell", "dome")[rng.integers(3)],
        rain_rhohv=rng.uniform(0.982, 0.996),
        snow_rhohv=rng.uniform(0.985, 0.996),
        rain_dbz=rng.uniform(16, 36),
        bright_band_db=rng.uniform(3, 12),
        snow_drop_db=rng.uniform(0, 4),
        snow_lapse_db_per_km=rng.uniform(2.5, 7),
        echo_top_m=flh_m + rng.uniform(2000, 5000),
        coverage=rng.uniform(0.1, 1),
        patchiness_db=rng.uniform(2, 6),
        blocked_deg=(rng.uniform(0, 360), rng.uniform(10, 60)) if rng.random() < 0.3 else None,
        clutter=rng.uniform(0.5, 1.2),
        interference_rays=int(rng.integers(2, 10)) if rng.random() < 0.15 else 0,
        noise_dbz_1km=rng.uniform(-48, -41),
    )
    time = _START + timedelta(seconds=CYCLE_S * seed)
    highest_is_missing = rng.random() < 0.2
    return Case("layer", scene, time, cycle_elevations_deg(time)[int(highest_is_missing) :])


def empty_case(seed: int) -> Case:
    """A volume with no melting layer in it."""
    case, rng = layer_case(seed), np.random.default_rng([seed, 8])
    kind = EMPTY_KINDS[seed // 3 % len(EMPTY_KINDS)]  # each kind meets all three scan cycles
    dry = replace(case.scene, coverage=0.0, interference_rays=0)
    scenes = {
        "snow": replace(case.scene, flh_m=rng.uniform(-1000, 0), echo_top_m=rng.uniform(2500, 7000), clutter=1.2),
        "warm rain": replace(case.scene, flh_m=5500, bbt_m=500, echo_top_m=rng.uniform(1800, 3500)),
        "clutter": replace(dry, clutter=rng.uniform(1, 3)),
        "insects": replace(dry, insects_dbz=rng.uniform(10, 25)),
        "interference": replace(dry, interference_rays=int(rng.integers(5, 90))),
        "noise": replace(dry, clutter=0.0, noise_dbz_1km=rng.uniform(-45, -25)),
    }
    if kind in ("snow", "warm rain") and rng.random() < 0.5:  # a deaf receiver makes RHOHV roll off early
        scenes[kind] = replace(scenes[kind], noise_dbz_1km=rng.uniform(-38, -28))
    return replace(case, kind=kind, scene=scenes[kind])


def front_case(seed: int, radius_m: float) -> Case:
    """Widespread rain under a layer that rises by 600 m from one side to the other, within `radius_m`."""
    case, rng = layer_case(seed), np.random.default_rng([seed, 9])
    flh_m = rng.uniform(1600, 3600)
    scene = replace(
        case.scene,
        flh_m=flh_m,
        bbt_m=min(case.scene.bbt_m, 900),
        echo_top_m=flh_m + 4000,
        coverage=1.0,
        rain_dbz=max(case.scene.rain_dbz, 22),
        slope_m=600,
        slope_azimuth_deg=rng.uniform(0, 360),
        slope_radius_m=radius_m,
    )
    return replace(case, kind="varied layers", scene=scene)


def typical_front_case(seed: int) -> Case:
    """The same across 200 km, with the simulator's default layer: the paper's triangle, 600 m thick."""
    case = front_case(seed, 100e3)
    kept = ("flh_m", "seed", "coverage", "slope_m", "slope_azimuth_deg", "slope_radius_m")
    return replace(case, kind="typical layer", scene=Scene(**{name: getattr(case.scene, name) for name in kept}))


def handicapped_cases(seed: int) -> list[Case]:
    """One widespread rain: as scanned, with only the three lowest tilts, and over only a tenth of the azimuths."""
    case = front_case(seed, 1.0)
    whole = replace(case, kind="all tilts, all azimuths", scene=replace(case.scene, slope_m=0, blocked_deg=None))
    return [
        whole,
        replace(whole, kind="tilts up to 1.5°", elevations_deg=case.elevations_deg[-3:]),
        replace(whole, kind="a tenth of the azimuths", scene=replace(whole.scene, coverage=0.1)),
    ]


def falling_cases(seed: int) -> list[Case]:
    """Successive cycles: steady for 20 minutes, 1 km down in an hour, then steady again."""
    case = handicapped_cases(seed)[0]
    cases = []
    for cycle in range(20):
        time = case.time + timedelta(seconds=CYCLE_S * cycle)
        flh_m = case.scene.flh_m + 400 - float(np.interp(cycle, [4, 16], [0, 1000]))
        cases.append(Case("falling", replace(case.scene, flh_m=flh_m), time, cycle_elevations_deg(time)))
    return cases
