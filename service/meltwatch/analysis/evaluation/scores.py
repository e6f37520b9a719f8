"""Pairing references with volumes, and the statistics of the pairs."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from meltwatch.analysis.answers import Answer
from meltwatch.analysis.evaluation.references import Reference, References, distance_km
from meltwatch.message import Radar
from meltwatch.radar import Site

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


class Scores(BaseModel):
    matched: int
    detection_rate: float | None  # of the matched references that lie above the antenna
    statuses: dict[str, int]  # of the matched volumes
    below_antenna: int
    false_alarms: int  # detections although the reference lies under the antenna
    flh: Errors
    best_estimate: Errors


class Evaluation(BaseModel):
    model_config = ConfigDict(serialize_by_alias=True, allow_inf_nan=False)

    schema_: Literal["meltwatch.evaluation/1"] = Field(default="meltwatch.evaluation/1", alias="schema")
    window_min: float
    distance_km: float
    volumes: int
    references: int
    references_unusable: int
    references_without_position: int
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
        overall=score([pair for some in pairs.values() for pair in some]),
        radars={radar: score(some) for radar, some in pairs.items()},
    )


def score(pairs: Sequence[Pair]) -> Scores:
    above = [answer.status == "detected" for reference, answer in pairs if reference.height_m > answer.altitude_m]
    statuses = Counter(answer.status for _, answer in pairs)
    return Scores(
        matched=len(pairs),
        detection_rate=round(sum(above) / len(above), 3) if above else None,
        statuses=dict(sorted(statuses.items())),
        below_antenna=len(pairs) - len(above),
        false_alarms=statuses["detected"] - sum(above),
        flh=_errors((answer.flh_m, reference.height_m) for reference, answer in pairs),
        best_estimate=_errors((answer.best_flh_m, reference.height_m) for reference, answer in pairs),
    )


def _nearest(series: Sequence[Answer], time: datetime) -> Answer:
    after = bisect_left(series, time, key=lambda answer: answer.time)
    return min(series[max(after - 1, 0) : after + 1], key=lambda answer: abs(answer.time - time))


def _errors(heights_m: Iterable[tuple[float | None, float]]) -> Errors:
    known_m = np.array([pair for pair in heights_m if pair[0] is not None], float).reshape(-1, 2).T
    errors_m = known_m[0] - known_m[1]
    if not errors_m.size:
        return Errors(count=0)
    varies = errors_m.size >= _MIN_CORRELATED and np.ptp(known_m, axis=1).all()
    return Errors(
        count=errors_m.size,
        bias_m=round(float(errors_m.mean())),
        rmse_m=round(float(np.sqrt(np.mean(errors_m**2)))),
        correlation=round(float(np.corrcoef(known_m)[0, 1]), 3) if varies else None,
    )
