"""Small simulated volumes, and what the pipeline makes of them."""

from datetime import UTC, datetime
from functools import cache

from meltwatch.config import RadarSettings
from meltwatch.pipeline import process
from meltwatch.simulation.scanner import simulate

TIME = datetime(2024, 12, 17, 7, 0, tzinfo=UTC)
TILTS_DEG = (9.0, 4.5, 2.5, 1.5, 0.8)


@cache
def scan(scene, tilts_deg=TILTS_DEG):
    return simulate(scene, TIME, tilts_deg, rays=240, gates=420)


def answer(scene, tilts_deg=TILTS_DEG, **settings):
    return process(scan(scene, tilts_deg), RadarSettings(**settings)).message
