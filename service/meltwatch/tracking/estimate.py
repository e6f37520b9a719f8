"""`best_estimate`: the radar's recent detections, else the model, else nothing.

It is worked out afresh from the detections each time, so it depends neither on restarts nor on the order of arrival.
"""

from collections.abc import Iterable

from meltwatch.message import BestEstimate, Message
from meltwatch.science.settings import TrackingSettings
from meltwatch.tracking.kalman import Detection, track
from meltwatch.tracking.vpr import with_vpr

_SPIN_UP_S = 3600.0  # the filter has forgotten where it started well within this time


def detection_of(message: Message) -> Detection | None:
    if message.flh_m is None or message.flh_sigma_m is None:
        return None
    return Detection(message.time.timestamp(), message.flh_m, message.flh_sigma_m, message.bbt_m)


def history_span_s(settings: TrackingSettings) -> float:
    """How far back detections still matter."""
    return settings.persistence_s + _SPIN_UP_S


def with_best_estimate(
    message: Message, earlier: Iterable[Message], model_flh_m: float | None, settings: TrackingSettings
) -> Message:
    earlier = list(earlier)
    now_s, own = message.time.timestamp(), detection_of(message)
    history = [
        seen for seen in map(detection_of, earlier) if seen and now_s - history_span_s(settings) <= seen.time_s < now_s
    ]
    state = track(history if own is None else [*history, own], settings)

    estimate = None
    if state is not None and now_s - state.time_s <= settings.persistence_s:
        estimate = BestEstimate(
            flh_m=round(state.flh_m),
            bbt_m=None if state.bbt_m is None else round(state.bbt_m),
            flh_sigma_m=round(state.sigma_at(now_s, settings)),
            source="radar" if state.time_s == now_s else "persistence",
            age_s=round(now_s - state.time_s),
        )
    elif model_flh_m is not None:
        sigma_m = round(settings.model_sigma_m)
        estimate = BestEstimate(flh_m=round(model_flh_m), bbt_m=None, flh_sigma_m=sigma_m, source="model", age_s=0)
    return with_vpr(message.model_copy(update={"best_estimate": estimate}), earlier)
