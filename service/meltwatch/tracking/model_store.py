"""The model 0 °C heights in hand, by the file that they came from."""

from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from pathlib import Path

from meltwatch.message import Message
from meltwatch.radar import Site
from meltwatch.readers.model.heights import ModelSeries, model_height_m, read_model_file


def read_model(path: str, sites: Sequence[Site]) -> list[ModelSeries]:
    """A worker's job."""
    return read_model_file(Path(path), sites)


class ModelStore:
    def __init__(self) -> None:
        self._by_file: dict[str, list[ModelSeries]] = {}
        self._warned: set[str] = set()

    def put(self, path: str, series: list[ModelSeries]) -> None:
        self._by_file[path] = series
        self._warned.discard(path)
        if not series:
            del self._by_file[path]

    def new_warnings(self, seen: Collection[str], configured: Iterable[str] = ()) -> list[tuple[str, str]]:
        """Path and cause, once, of each file that names a radar that is neither seen nor configured.

        A whole network's file is in order as long as it also names every radar seen.
        """
        seen_ids = {name.lower() for name in seen}
        known_ids = seen_ids | {name.lower() for name in configured}
        warnings = []
        for path in sorted(self._by_file.keys() - self._warned):
            named = {one.site_id.lower() for one in self._by_file[path] if one.site_id}
            if named - known_ids and seen_ids - named:
                self._warned.add(path)
                cause = f"its radar column has {_some(named - known_ids)}, matching no known radar ({_some(known_ids)})"
                warnings.append((path, f"{cause}: give the identifier that the messages have"))
        return warnings

    def height_m(self, message: Message) -> float | None:
        """At the message's radar and time."""
        by_file = dict(self._by_file)  # the daemon's HTTP threads ask while its main loop puts
        # By name, so that the order in which files were read cannot decide between two that disagree.
        series = chain.from_iterable(by_file[path] for path in sorted(by_file))
        return model_height_m(series, Site(**message.radar.model_dump()), message.time)


def _some(names: Collection[str], most: int = 5) -> str:
    return ", ".join(sorted(names)[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
