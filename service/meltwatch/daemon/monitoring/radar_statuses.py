"""Each radar's present state, for the gauges and the status page. It is kept in the state file to survive a restart."""

import io
import math
from dataclasses import replace

import numpy as np
from pydantic import TypeAdapter

from meltwatch.config import Config
from meltwatch.daemon import log
from meltwatch.daemon.clock import Clock
from meltwatch.daemon.monitoring import drift
from meltwatch.daemon.monitoring.causes import cause_of
from meltwatch.daemon.monitoring.metrics import OTHER_RADARS, Metrics
from meltwatch.daemon.monitoring.status import Ahead, HistoryPoint, RadarStatus
from meltwatch.daemon.state.ledger import Ledger
from meltwatch.daemon.state.records import Missed, decoded
from meltwatch.message import Message
from meltwatch.radar import Floats
from meltwatch.result import Result, TiltCurves

MOST_RADARS = 200  # ids come from files, so a bad feed could otherwise make labels without end
_HISTORY_S = 86400
_MOST_POINTS = 1500
_MOST_CURVE_POINTS = 400
_COLUMNS = ("last_input_s", "published_s", "model_flh_m", "header_flh_m", "regular")
_READINGS = TypeAdapter[drift.Readings](drift.Readings)


class RadarStatuses:
    def __init__(self, config: Config, ledger: Ledger, metrics: Metrics, clock: Clock) -> None:
        self.radars: tuple[RadarStatus, ...] = ()
        self._config = config
        self._ledger = ledger
        self._metrics = metrics
        self._clock = clock
        self._by_id: dict[str, RadarStatus] = {}
        self._full = log.Condition("too many radars; further ones get messages but no gauges", "room for radars again")
        rows = ledger.sql(f"SELECT id, newest_s, curves, readings, {', '.join(_COLUMNS)} FROM radars").fetchall()
        for radar, newest_s, curves, readings, *values in rows:
            messages = ledger.cycles.messages(radar, newest_s - _HISTORY_S, newest_s, _MOST_POINTS) if newest_s else []
            status = replace(
                self._blank(radar),
                message=next(iter(messages), None),
                history=tuple(map(point_of, reversed(messages))),
                curves=_unpack(curves),
                readings=decoded(readings or "{}", _READINGS.validate_json),
                missed=self._missed(radar),
                **dict(zip(_COLUMNS, values, strict=True)),
            )
            self.show(status)
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        self._config = config
        for status in self.radars:
            if status.last_input_s is None and not config.listed_as(status.id):
                self._remove(status.id)
            else:
                self.show(self._configured(status))
        for radar in config.radars.keys() - set(map(config.listed_as, self._by_id)):
            self.show(self._blank(radar))

    def get(self, radar: str) -> RadarStatus | None:
        return self._by_id.get(radar)

    def label(self, radar: str) -> str:
        return radar if radar in self._by_id else OTHER_RADARS

    def note_input(self, radar: str) -> None:
        """Call inside a transaction."""
        if status := self._status(radar):
            now_s = self._clock.wall_s()
            self._store(radar, last_input_s=now_s)
            self.show(replace(status, last_input_s=now_s))

    def note_rhythm(self, radar: str, *, regular: bool, batch_s: float) -> None:
        """Call inside a transaction. A radar that was regular once stays so."""
        status = self._by_id[radar]
        if regular and not status.regular:
            self._store(radar, regular=True)
        self._by_id[radar] = replace(status, regular=status.regular or regular, batch_s=batch_s)
        self._sort()

    def note_ahead(self, radar: str, time_s: float) -> None:
        if status := self._by_id.get(radar):
            self.show(replace(status, ahead=Ahead(time_s, self._clock.wall_s())))

    def refresh_missed(self, radar: str) -> None:
        if status := self._by_id.get(radar):
            self.show(replace(status, missed=self._missed(radar)))

    def after(self, message: Message, result: Result, model_flh_m: float | None, *, ahead: bool) -> RadarStatus | None:
        """The radar's status once this message is published; None for a radar past the limit."""
        status, time_s = self._status(message.radar.id), message.time.timestamp()
        if status is None:
            return None
        status = replace(status, published_s=self._clock.wall_s())
        if ahead:
            return status
        newest_s = status.message.time.timestamp() if status.message else time_s
        # The newest volume is implausible only if this host's clock has been set back since.
        if not time_s < newest_s <= self._clock.latest_plausible_s(status.cycle_s):
            newest_s = time_s
            status = replace(
                status,
                message=message,
                curves=tuple(map(_thinned, result.curves)),
                model_flh_m=model_flh_m,
                header_flh_m=result.header_freezing_level_m,
            )
        points = {point.time_s: point for point in (*status.history, point_of(message))}
        history = [points[when_s] for when_s in sorted(points) if newest_s - _HISTORY_S <= when_s <= newest_s]
        return replace(
            status,
            history=tuple(history[-_MOST_POINTS:]),
            readings=drift.with_result(status.readings, time_s, result),
            missed=tuple(cycle for cycle in status.missed if abs(cycle.time_s - time_s) > status.cycle_s / 2),
        )

    def save(self, status: RadarStatus | None) -> None:
        """Call inside a transaction."""
        if status:
            self._store(
                status.id,
                newest_s=status.message and int(status.message.time.timestamp()),
                curves=_pack(status.curves),
                readings=_READINGS.dump_json(status.readings).decode(),
                **{name: getattr(status, name) for name in _COLUMNS},
            )

    def show(self, status: RadarStatus | None) -> None:
        if status:
            if status.id not in self._by_id:
                self._metrics.add_radar(status.id)
                listed = self._by_id.get(self._config.listed_as(status.id) or "")
                if listed and listed.last_input_s is None:
                    self._remove(listed.id)  # it was listed in another case, and would look silent for ever
            self._by_id[status.id] = status
            self._sort()

    def forget_silent(self, before_s: float) -> None:
        """Drop the unlisted radars that have sent nothing since this time. Call inside a transaction."""
        for status in self.radars:
            if not self._config.listed_as(status.id) and (status.last_input_s or 0.0) < before_s:
                self._ledger.sql("DELETE FROM radars WHERE id = ?", (status.id,))
                self._remove(status.id)
                self._full.clear()

    def _remove(self, radar: str) -> None:
        self._metrics.remove_radar(radar)
        del self._by_id[radar]
        self._sort()

    def _sort(self) -> None:
        self.radars = tuple(self._by_id[radar] for radar in sorted(self._by_id))

    def _status(self, radar: str) -> RadarStatus | None:
        if radar not in self._by_id and len(self._by_id) >= MOST_RADARS:
            self._full.fail(f"the limit is {MOST_RADARS}")
            return None
        return self._by_id.get(radar) or self._blank(radar)

    def _blank(self, radar: str) -> RadarStatus:
        return self._configured(RadarStatus(radar))

    def _configured(self, status: RadarStatus) -> RadarStatus:
        settings, listed = self._config.for_radar(status.id), bool(self._config.listed_as(status.id))
        return replace(status, cycle_s=settings.volume.cycle_s, settings=settings, listed=listed)

    def _missed(self, radar: str) -> tuple[Missed, ...]:
        cycles = self._ledger.cycles.missed(radar, -math.inf, math.inf, _MOST_POINTS)
        return tuple(cycle for cycle in reversed(cycles) if cycle.time_s >= cycles[0].time_s - _HISTORY_S)

    def _store(self, radar: str, **values: object) -> None:
        self._ledger.sql("INSERT OR IGNORE INTO radars (id) VALUES (?)", (radar,))
        self._ledger.sql(f"UPDATE radars SET {' = ?, '.join(values)} = ? WHERE id = ?", (*values.values(), radar))


def point_of(message: Message) -> HistoryPoint:
    best_flh_m = message.best_estimate.flh_m if message.best_estimate else None
    cause = cause_of(message)
    return HistoryPoint(message.time.timestamp(), message.status, message.flh_m, message.bbt_m, best_flh_m, cause)


def _thinned(tilt: TiltCurves) -> TiltCurves:
    """No more points than a chart can show."""
    step = max(1, -(-len(tilt.range_m) // _MOST_CURVE_POINTS))
    return TiltCurves(tilt.elevation_deg, *_table(tilt)[:, ::step].copy())


def _table(tilt: TiltCurves) -> Floats:
    return np.array([tilt.range_m, tilt.height_m, tilt.observed, tilt.fitted], np.float32)


def _pack(curves: tuple[TiltCurves, ...]) -> bytes:
    stream = io.BytesIO()
    for array in (np.array([tilt.elevation_deg for tilt in curves]), *map(_table, curves)):
        np.save(stream, array)
    return stream.getvalue()


def _unpack(data: bytes | None) -> tuple[TiltCurves, ...]:
    stream = io.BytesIO(data or b"")
    try:
        return tuple(TiltCurves(elevation_deg, *np.load(stream)) for elevation_deg in np.load(stream).tolist())
    except (ValueError, EOFError):
        return ()  # the next volume brings new ones
