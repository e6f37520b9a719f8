"""The model 0 °C heights in hand, by the file that they came from."""

from collections.abc import Sequence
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

    def put(self, path: str, series: list[ModelSeries]) -> None:
        self._by_file[path] = series
        if not series:
            del self._by_file[path]

    def height_m(self, message: Message) -> float | None:
        """At the message's radar and time."""
        # By name, so that the order in which files were read cannot decide between two that disagree.
        series = chain.from_iterable(self._by_file[path] for path in sorted(self._by_file))
        return model_height_m(series, Site(**message.radar.model_dump()), message.time)
