"""From a result to the spool, exactly once.

The files are staged, the ledger commits to their renames, and then they are renamed. After a crash, a staged file that
the ledger names has not been published and must be; one that it does not name is dropped, and its volume is still open.
"""

import contextlib
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from meltwatch.config import Config
from meltwatch.daemon import log
from meltwatch.daemon.assembly.assembler import OpenVolume
from meltwatch.daemon.clock import Clock
from meltwatch.daemon.monitoring.metrics import Metrics
from meltwatch.daemon.monitoring.radar_statuses import RadarStatuses
from meltwatch.daemon.publishing.spool import Move, Spool, latest_name, message_name
from meltwatch.daemon.state.ledger import Ledger
from meltwatch.message import Message
from meltwatch.products.profile_archive import profile_name
from meltwatch.result import Result
from meltwatch.tracking.estimate import history_span_s, with_best_estimate
from meltwatch.tracking.model_store import ModelStore
from meltwatch.volumes.grouping import Plan, VolumeKey

_RETRY_S = 1.0
_IDLE_CHECK_S = 5.0
_MESSAGES_A_TURN = 20


@dataclass(eq=False)
class Outgoing:
    volume: OpenVolume
    result: Result
    plan: Plan
    complete: bool
    profile: bytes | None
    processed_s: float
    committed: Message | None = None


class Publisher:
    def __init__(
        self,
        config: Config,
        ledger: Ledger,
        statuses: RadarStatuses,
        models: ModelStore,
        metrics: Metrics,
        clock: Clock,
        on_published: Callable[[OpenVolume], None],
    ) -> None:
        self.outbox: deque[Outgoing] = deque()
        self.trouble = log.Condition(
            "the spool cannot be written", "the spool works again", folder=config.spool.directory
        )
        self._archive_trouble = log.Condition("profiles cannot be archived", "profiles are archived again")
        self._config = config
        self._spool = Spool(config.spool.directory, config.state.directory)
        self._ledger = ledger
        self._statuses = statuses
        self._models = models
        self._metrics = metrics
        self._clock = clock
        self._on_published = on_published
        self._moves: list[Move] = ledger.moves()
        self._tidy = False  # whether tmp/ is known to hold nothing of ours but those moves
        self._tried_s = -math.inf

    @property
    def next_turn_s(self) -> float:
        if self.trouble:
            return self._tried_s + _RETRY_S
        return 0.0 if self.outbox else self._tried_s + _IDLE_CHECK_S

    def reconfigure(self, config: Config) -> None:
        self._config = config

    def advance(self) -> None:
        if self._clock.now_s() < self.next_turn_s:
            return
        self._tried_s = self._clock.now_s()
        try:
            self._recover()
            if not self.outbox:
                self._spool.check()
            for _ in range(min(len(self.outbox), _MESSAGES_A_TURN)):
                self._publish(self.outbox[0])
        except OSError as error:
            self.trouble.fail(error.strerror or str(error))
        else:
            self.trouble.clear()

    def _recover(self) -> None:
        if not (self._tidy or (self.outbox and self.outbox[0].committed)):
            self._spool.move(self._moves)
            self._spool.sync(self._moves)
            self._spool.discard_staged()
            self._tidy = True

    def _publish(self, item: Outgoing) -> None:
        self._tidy = False
        if item.committed and not self._spool.is_staged(self._moves[-1][0]):
            self._stage_again(item.volume, item.committed)
        message = item.committed = item.committed or self._commit(item)
        self._spool.move(self._moves)
        self.outbox.popleft()
        self._on_published(item.volume)
        self._account(item, message)
        self._spool.sync(self._moves)
        self._tidy = True

    def _commit(self, item: Outgoing) -> Message:
        key, now = item.volume.key, item.result.message
        tracking = self._config.for_radar(key.radar).tracking
        now = now.model_copy(update={"revision": self._ledger.published(key).revision + 1, "complete": item.complete})
        model_flh_m = self._models.height_m(now)
        earlier = self._ledger.cycles.messages(key.radar, key.time_s - history_span_s(tracking), key.time_s - 1)
        message = with_best_estimate(now, earlier, model_flh_m, tracking)
        ahead, half_cycle_s = self._ledger.is_ahead(key), item.volume.settings.cycle_s / 2
        self._archive(key, item.profile)
        moves = self._spool.stage(self._files(message, self._is_newest(item.volume)))
        status = self._statuses.after(message, item.result, model_flh_m, ahead=ahead)
        with self._ledger.transaction(durable=True):
            self._ledger.add_message(key, message, item.plan)
            self._ledger.set_moves(moves)
            self._statuses.save(status)
            if not ahead:
                self._ledger.cycles.drop_missed(key.radar, key.time_s - half_cycle_s, key.time_s + half_cycle_s)
            if self._config.spool.corrected_volumes:
                self._ledger.set_uncorrected(key, self._clock.wall_s())
        self._moves = moves
        self._statuses.show(status)
        if ahead:
            self._warn_of_clock(message)
        return message

    def _stage_again(self, volume: OpenVolume, message: Message) -> None:
        """The rename failed, and whoever repaired the spool emptied tmp/ too."""
        moves = self._spool.stage(self._files(message, self._is_newest(volume)))
        with self._ledger.transaction(durable=True):
            self._ledger.set_moves(moves)
        self._moves = moves

    def _warn_of_clock(self, message: Message) -> None:
        radar, time = message.radar.id, f"{message.time:%Y-%m-%dT%H:%M:%SZ}"
        self._metrics.ahead.labels(self._statuses.label(radar)).inc(message.revision == 1)
        log.warning("a volume is dated in the future; check the radar's clock", radar=radar, volume=time)
        self._statuses.note_ahead(radar, message.time.timestamp())

    def _is_newest(self, volume: OpenVolume) -> bool:
        key, plausible_until_s = volume.key, self._clock.latest_plausible_s(volume.settings.cycle_s)
        # Both are asked, since either the spool or the state may have been lost.
        in_spool_s = self._spool.latest_time_s(key.radar)
        return not (
            self._ledger.is_ahead(key)
            or (in_spool_s is not None and key.time_s < in_spool_s <= plausible_until_s)
            or self._ledger.cycles.messages(key.radar, key.time_s + 1, plausible_until_s, limit=1)
        )

    def _files(self, message: Message, newest: bool) -> dict[str, bytes]:
        """The message comes last, so that whoever sees it finds the rest in place."""
        text = f"{message.model_dump_json()}\n".encode()
        files = _vpr_file(message) if self._config.spool.vpr_files else {}
        if newest:
            files[latest_name(message.radar.id)] = text
        return files | {message_name(message): text}

    def _archive(self, key: VolumeKey, profile: bytes | None) -> None:
        """The archive is a by-product: its failure must not hold back a message."""
        if profile is None or self._config.archive.directory is None:
            return
        path = self._config.archive.directory / profile_name(key.radar, key.time)
        hidden = path.with_name(f".{path.name}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            hidden.write_bytes(profile)
            hidden.replace(path)
        except OSError as error:
            self._metrics.archive_errors.inc()
            self._archive_trouble.fail(error.strerror or str(error))
            with contextlib.suppress(OSError):
                hidden.unlink()
        else:
            self._archive_trouble.clear()

    def _account(self, item: Outgoing, message: Message) -> None:
        now_s, label = self._clock.now_s(), self._statuses.label(message.radar.id)
        latency_s = max(0.0, now_s - item.volume.last_s)
        self._metrics.time_stage("publish", now_s - item.processed_s)
        if message.revision > 1:
            self._metrics.revisions.labels(label).inc()
        else:
            self._metrics.volumes.labels(label, message.status).inc()
            self._metrics.incomplete.labels(label).inc(not message.complete)
        if message.complete:
            self._metrics.latency.observe(latency_s)
        log.info(
            "published",
            radar=message.radar.id,
            volume=_iso(item.volume.key),
            revision=message.revision,
            status=message.status,
            reason=message.reason,
            flh_m=message.flh_m,
            bbt_m=message.bbt_m,
            sweeps=len(item.plan.sweeps),
            complete=message.complete,
            latency_s=round(latency_s, 3),
        )


def _vpr_file(message: Message) -> dict[str, bytes]:
    from meltwatch.products.vpr_file import vpr_file_bytes, vpr_file_names  # costs memory, and few ask for it

    data = vpr_file_bytes(message)
    return {} if data is None else {f"vpr/{name}": data for name in vpr_file_names(message)}


def _iso(key: VolumeKey) -> str:
    return f"{key.time:%Y-%m-%dT%H:%M:%SZ}"
