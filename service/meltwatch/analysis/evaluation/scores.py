"""Pairing references with volumes, and the statistics of the pairs."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from meltwatch.analysis.answers import Answer
from meltwatch.analysis.evaluation.references import Layout, Reference, References
from meltwatch.message import Radar
from meltwatch.radar import Site
from meltwatch.readers.soundings.levels import distance_km

_MIN_CORRELATED = 3


class Limits(NamedTuple):
    window_min: float = 30.0
    distance_km: float = 100.0


class Pair(NamedTuple):
    reference: Reference
    answer: Answer


class Errors(BaseModel):
    """Radar minus reference."""

    count: int
    bias_m: int | None = None
    rmse_m: int | None = None
    correlation: float | None = None
    within_two_sigmas: float | None = None  # the fraction, by the radar's own sigma


class WetBulbErrors(BaseModel):
    flh: Errors
    best_estimate: Errors


class Scores(BaseModel):
    matched: int
    detection_rate: float | None  # of the matched references that lie above the antenna
    statuses: dict[str, int]  # of the matched volumes
    below_antenna: int
    false_alarms: int  # detections although the reference lies under the antenna
    flh: Errors
    best_estimate: Errors
    wet_bulb: WetBulbErrors  # against the wet bulb's 0 °C height, where the reference has one


class Evaluation(BaseModel):
    model_config = ConfigDict(serialize_by_alias=True, allow_inf_nan=False)

    schema_: Literal["meltwatch.evaluation/1"] = Field(default="meltwatch.evaluation/1", alias="schema")
    window_min: float
    distance_km: float
    volumes: int
    references: int
    references_unusable: int
    references_without_position: int
    references_with_wet_bulb: int
    references_from_pressure_altitude: int
    reference_files: list[Layout]
    overall: Scores
    radars: dict[str, Scores]


def by_radar(answers: Iterable[Answer]) -> dict[str, list[Answer]]:
    series = defaultdict(list)
    for answer in answers:
        series[answer.radar].append(answer)
    return dict(sorted(series.items()))


def match(series: Sequence[Answer], references: Iterable[Reference], limits: Limits) -> list[Pair]:
    """Each reference with the volume nearest in time, whatever it found. `series` is one radar's, in time order."""
    pairs = []
    for reference in references:
        answer = _nearest(series, reference.time)
        if abs(answer.time - reference.time) <= timedelta(minutes=limits.window_min) and is_near(
            reference, answer, limits
        ):
            pairs.append(Pair(reference, answer))
    return pairs


def is_near(reference: Reference, radar: Answer | Radar | Site, limits: Limits) -> bool:
    site = radar.latitude_deg, radar.longitude_deg
    return reference.position_deg is None or distance_km(reference.position_deg, site) <= limits.distance_km


def evaluate(answers: Sequence[Answer], references: References, limits: Limits) -> Evaluation:
    pairs = {radar: match(series, references.points, limits) for radar, series in by_radar(answers).items()}
    return Evaluation(
        **limits._asdict(),
        volumes=len(answers),
        references=len(references.points),
        references_unusable=references.unusable,
        references_without_position=sum(point.position_deg is None for point in references.points),
        references_with_wet_bulb=sum(point.wet_bulb_height_m is not None for point in references.points),
        references_from_pressure_altitude=sum(point.from_pressure_altitude for point in references.points),
        reference_files=references.layouts,
        overall=score([pair for some in pairs.values() for pair in some]),
        radars={radar: score(some) for radar, some in pairs.items()},
    )


def score(pairs: Sequence[Pair]) -> Scores:
    above = [answer.status == "detected" for reference, answer in pairs if reference.height_m > answer.altitude_m]
    statuses = Counter(answer.status for _, answer in pairs)
    found = [(answer.flh_m, answer.flh_sigma_m) for _, answer in pairs]
    best = [(answer.best_flh_m, answer.best_flh_sigma_m) for _, answer in pairs]
    dry_m = [reference.height_m for reference, _ in pairs]
    wet_m = [reference.wet_bulb_height_m for reference, _ in pairs]
    return Scores(
        matched=len(pairs),
        detection_rate=round(sum(above) / len(above), 3) if above else None,
        statuses=dict(sorted(statuses.items())),
        below_antenna=len(pairs) - len(above),
        false_alarms=statuses["detected"] - sum(above),
        flh=_errors(found, dry_m),
        best_estimate=_errors(best, dry_m),
        wet_bulb=WetBulbErrors(flh=_errors(found, wet_m), best_estimate=_errors(best, wet_m)),
    )


def _nearest(series: Sequence[Answer], time: datetime) -> Answer:
    after = bisect_left(series, time, key=lambda answer: answer.time)
    return min(series[max(after - 1, 0) : after + 1], key=lambda answer: abs(answer.time - time))


def _errors(radar: Sequence[tuple[float | None, float | None]], references_m: Sequence[float | None]) -> Errors:
    """`radar` has heights and their sigmas."""
    rows = np.array([(*answer, height_m) for answer, height_m in zip(radar, references_m, strict=True)], float)
    rows = rows.reshape(-1, 3)
    radar_m, sigmas_m, truth_m = rows[~np.isnan(rows[:, 0] + rows[:, 2])].T
    errors_m = radar_m - truth_m
    if not errors_m.size:
        return Errors(count=0)
    varies = errors_m.size >= _MIN_CORRELATED and np.ptp(radar_m) and np.ptp(truth_m)
    within = (np.abs(errors_m) <= 2 * sigmas_m)[~np.isnan(sigmas_m)]
    return Errors(
        count=errors_m.size,
        bias_m=round(float(errors_m.mean())),
        rmse_m=round(float(np.sqrt(np.mean(errors_m**2)))),
        correlation=round(float(np.corrcoef(radar_m, truth_m)[0, 1]), 3) if varies else None,
        within_two_sigmas=round(float(within.mean()), 3) if within.size else None,
    )
