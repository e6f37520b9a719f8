"""The watched folder of model 0 °C heights. Its files are small, so they are read afresh at each start."""

from collections.abc import Callable, Sequence
from pathlib import Path

from meltwatch.config import Config
from meltwatch.daemon import log
from meltwatch.daemon.clock import Clock
from meltwatch.daemon.intake import retries
from meltwatch.daemon.intake.pending_files import Intake
from meltwatch.daemon.intake.read_queue import Entry
from meltwatch.daemon.monitoring.metrics import Metrics
from meltwatch.folders import Stamp, Tree, stamp_of
from meltwatch.radar import Site
from meltwatch.readers.model.heights import ModelSeries
from meltwatch.tracking.model_store import ModelStore
from meltwatch.workers.pool import Failure

_PATIENCE_S = 10.0  # how long results wait for the heights of a radar that was not known before


class ModelFeed:
    def __init__(
        self, folder: Path, config: Config, store: ModelStore, metrics: Metrics, clock: Clock, wake: Callable[[], None]
    ) -> None:
        tree = Tree(folder, config.input.ignore, config.folders_besides("model"))
        self.intake = Intake("model", tree, config.input, clock, wake)
        self.sites: dict[str, Site] = {}
        self._config = config
        self._store = store
        self._metrics = metrics
        self._clock = clock
        self._stamps: dict[str, Stamp] = {}
        self._set_aside: set[str] = set()
        self._patient_until_s = 0.0

    @property
    def catching_up(self) -> bool:
        unread = len(self.intake) or self.intake.watcher.sightings or not self.intake.watcher.scanned
        return bool(unread) and self._clock.now_s() < self._patient_until_s

    def reconfigure(self, config: Config) -> None:
        self._config = config

    def add_site(self, site: Site) -> None:
        """A gridded file gives heights only at the sites asked for, so a new radar means reading them all again."""
        if site.id not in self.sites:
            self.sites[site.id] = site
            self._patient_until_s = self._clock.now_s() + _PATIENCE_S
            for path in self._stamps.keys() - self._set_aside:
                self.intake.look_again(path)

    def finished(self, entry: Entry, sites: Sequence[Site], value: list[ModelSeries] | Failure) -> None:
        self.intake.queue.answered(entry)
        if not self.intake.is_current(entry):
            return
        if isinstance(value, Failure) and value.kind == "unreadable" and not entry.settled:
            self.intake.let_settle(entry)
            return
        name = self.intake.tree.relative(entry.path)
        if isinstance(value, Failure) and value.kind == "timed_out" and entry.timeouts < retries.MOST_RETRIES:
            self.intake.try_later(entry, retries.pause_s(entry.timeouts + 1, self._config.workers.deadline_s))
            self._metrics.retries.inc()
            log.warning("model file will be tried again", file=name, cause=value.cause)
            return
        if not isinstance(value, Failure) and len(sites) < len(self.sites):
            self._store.put(entry.path, value)
            self.intake.enqueue(entry)
            return
        self._forget(entry.path)
        self._stamps[entry.path] = entry.stamp
        self.intake.remember(entry.path, entry.stamp)
        self.intake.drop(entry)
        if isinstance(value, Failure):
            self._set_aside.add(entry.path)
            log.warning("model file set aside", file=name, cause=value.cause, trace=value.trace)
        else:
            self._store.put(entry.path, value)
            log.debug("model file read", file=name)
            self._warn_of_unknown_radars()
        self._metrics.model_files.labels("unreadable" if isinstance(value, Failure) else "accepted").inc()

    def forget_deleted(self) -> None:
        if not self.intake.watcher.folder_trouble:
            for path in [path for path in self._stamps if stamp_of(path) is None]:
                self._forget(path)

    def _warn_of_unknown_radars(self) -> None:
        for path, cause in self._store.new_warnings(self.sites, self._config.radars):
            log.warning("model file names an unknown radar", file=self.intake.tree.relative(path), cause=cause)

    def _forget(self, path: str) -> None:
        if stamp := self._stamps.pop(path, None):
            self.intake.forget(path, stamp)
        self._set_aside.discard(path)
        self._store.put(path, [])
