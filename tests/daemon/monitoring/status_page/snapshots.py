"""Snapshots that a real daemon would need a day, or a fleet of radars, to reach."""

import math
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache

from meltwatch.config import Config
from meltwatch.daemon.monitoring.status import HistoryPoint, RadarStatus, Snapshot
from meltwatch.daemon.state.records import Problem
from meltwatch.message import BestEstimate
from meltwatch.pipeline import process
from tests.daemon import feed

NOW_S = feed.START.timestamp() + 200
KINDS = ("radar", "persistence", "model", "none", "stale", "waiting")


@cache
def _result():
    return process(feed.volume(), Config().for_radar("frtra"))


def _day(end_s):
    """Rain, a dry spell, an outage, snow, and rain again."""
    for index in range(289):
        time_s, flh_m = end_s - 300 * (288 - index), round(2000 + 600 * math.sin((288 - index) / 50))
        if 60 <= index < 110:
            yield HistoryPoint(time_s, "insufficient_data", None, None, 1420 if index < 80 else None)
        elif 150 <= index < 170:
            yield HistoryPoint(time_s, "no_melting_layer", None, None, None)
        elif not 110 <= index < 150:
            yield HistoryPoint(time_s, "detected", flh_m + index * 37 % 90 - 45, 500 + index * 13 % 70, flh_m)


def radar(kind="radar", name="frtra", age_s=None):
    if kind == "waiting":
        return RadarStatus(name)
    time_s = NOW_S - (age_s or (3 * 3600 if kind == "stale" else 200))
    source = "radar" if kind == "stale" else kind
    best = None if kind == "none" else BestEstimate(flh_m=2010, bbt_m=None, flh_sigma_m=60, source=source, age_s=0)
    changes = {"time": datetime.fromtimestamp(time_s, UTC), "best_estimate": best}
    if source != "radar":
        changes |= {"status": "no_melting_layer", "reason": "no_bright_band", "flh_m": None, "bbt_m": None}
    status = RadarStatus(name, 300, _result().message.model_copy(update=changes), time_s, time_s, tuple(_day(time_s)))
    return status if kind == "model" else replace(status, curves=_result().curves)


def snapshot(*radars, **fields):
    return Snapshot(NOW_S, NOW_S - 90_000, "1.0.0", workers=2, radars=radars, **fields)


def fleet(count):
    radars = [radar(KINDS[index // 3 % 6] if index % 3 == 0 else "radar", f"site{index:02}") for index in range(count)]
    problems = (
        Problem(NOW_S - 100, "T_PAMA51_C_LFPW_20241217070000.bufr.gz", "the gzip stream ends early"),
        Problem(NOW_S - 9000, "x" * 255, "y" * 500, "site00"),
    )
    return snapshot(*radars, problems=problems)
