"""Independent 0 °C heights, gathered from files and folders of soundings, aircraft reports and tables."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import NoReturn

from meltwatch.analysis.evaluation import crossing
from meltwatch.config import Config
from meltwatch.errors import InputError
from meltwatch.readers.file_bytes import naming, one_line
from meltwatch.readers.soundings import bufr, files
from meltwatch.readers.soundings.heights import aircraft_profiles, with_heights
from meltwatch.readers.soundings.levels import Contents, Level, Position, Reports
from meltwatch.volumes.batch import Batch, OnProblem, OnProgress, find_files
from meltwatch.workers.pool import Failure

_ASCENT_M_S = 5.0  # of a weather balloon
_FAULTS_NAMED = 5  # of one file
_BUFR_CONFIG = Config.model_validate(
    {"workers": {"deadline_s": 3600}}
)  # a file may hold a month of the world's reports


@dataclass(frozen=True)
class Reference:
    time: datetime
    height_m: float
    position_deg: Position | None = None
    wet_bulb_height_m: float | None = None
    from_pressure_altitude: bool = False


@dataclass
class Layout:
    """Files that were read in the same way."""

    layout: str
    columns: dict[str, str]  # what was read -> its name in the files
    files: list[str]


@dataclass
class References:
    points: list[Reference] = field(default_factory=list)  # in time order
    layouts: list[Layout] = field(default_factory=list)
    rows_without_height: int = 0
    profiles_without_crossing: int = 0

    @property
    def unusable(self) -> int:
        return self.rows_without_height + self.profiles_without_crossing


def _stop(error: InputError) -> NoReturn:
    raise error


def read_references(
    *paths: Path, on_problem: OnProblem = _stop, on_progress: OnProgress = lambda stage, done, total: None
) -> References:
    """What cannot be read, or could be read in two ways, goes to `on_problem`; by default it is raised."""
    gathered = _Gathered()
    for name, contents in _contents(find_files(paths, Config(), on_problem), on_problem, on_progress):
        gathered.add(name, contents)
        for fault in contents.faults[:_FAULTS_NAMED]:
            on_problem(InputError(name, one_line(fault)))
        if len(contents.faults) > _FAULTS_NAMED:
            on_problem(InputError(name, f"{len(contents.faults) - _FAULTS_NAMED} more parts cannot be read"))
    return gathered.finish()


def _contents(paths: Sequence[str], on_problem: OnProblem, on_progress: OnProgress) -> Iterator[tuple[str, Contents]]:
    with ExitStack() as stack:
        # ecCodes can crash on a damaged message, so it gets a process of its own.
        worker = cache(lambda: stack.enter_context(Batch(_BUFR_CONFIG, on_problem, workers=1)))
        for done, path in enumerate(paths):
            on_progress("Reading references", done, len(paths))
            for name, data in files.members(Path(path)):
                try:
                    if isinstance(data, InputError):
                        raise data
                    contents = _read_bufr(worker(), name, data) if files.is_bufr(data) else files.read_text(name, data)
                except InputError as error:
                    on_problem(error)
                else:
                    yield name, contents


def _read_bufr(worker: Batch, name: str, data: bytes) -> Contents:
    answers: list[Contents | Failure] = list(worker.run("BUFR", [(_decode_bufr, name, data)]))
    if isinstance(answers[0], Failure):
        raise InputError(name, answers[0].cause)
    return answers[0]


def _decode_bufr(name: str, data: bytes) -> Contents:
    with naming(name):
        return bufr.read(data)


class _Gathered:
    def __init__(self) -> None:
        self._found = References()
        self._points: Counter[Reference] = Counter()
        self._in_parts: dict[tuple[str, str], list[Reports]] = defaultdict(list)

    def add(self, name: str, contents: Contents) -> None:
        points = [_reference(level) for level in contents.zero_levels if not math.isnan(level.height_m)]
        self._found.rows_without_height += len(contents.zero_levels) - len(points)
        anything = bool(contents.zero_levels)
        for reports in contents.reports:
            anything = True
            if reports.key is None:
                points += self._crossings(reports)
            else:
                self._in_parts[reports.kind, reports.key].append(reports)
        self._points |= Counter(points)  # what an earlier file gave counts once
        if anything:
            self._note_layout(Layout(contents.layout, contents.columns, [name]))

    def finish(self) -> References:
        for parts in self._in_parts.values():
            whole = parts[0]._replace(levels=[level for part in parts for level in part.levels])
            self._points |= Counter(self._crossings(whole))
        self._found.points = sorted(self._points.elements(), key=lambda point: (point.time, point.height_m))
        return self._found

    def _note_layout(self, new: Layout) -> None:
        for known in self._found.layouts:
            if (known.layout, known.columns) == (new.layout, new.columns):
                known.files += new.files
                return
        self._found.layouts.append(new)

    def _crossings(self, reports: Reports) -> Iterator[Reference]:
        profiles: Iterable[tuple[list[Level], bool]]
        profiles = (
            aircraft_profiles(reports.levels) if reports.kind == "aircraft" else [(with_heights(reports.levels), False)]
        )
        for profile, from_pressure_altitude in profiles:
            significant = reports.kind == "sonde" and crossing.has_significant_levels(profile)
            step_m = crossing.MAX_SIGNIFICANT_STEP_M if significant else crossing.MAX_STEP_M
            if (zero := crossing.zero_crossing(profile, step_m)) is None:
                self._found.profiles_without_crossing += 1
                continue
            climbed_m = zero.height_m - min(level.height_m for level in profile) if reports.timed_at_launch else 0
            zero = zero._replace(time_s=round(zero.time_s + climbed_m / _ASCENT_M_S), height_m=round(zero.height_m, 1))
            yield _reference(zero, crossing.wet_bulb_crossing(profile, step_m), from_pressure_altitude)


def _reference(zero: Level, wet_bulb: Level | None = None, from_pressure_altitude: bool = False) -> Reference:
    wet_bulb_m = round(wet_bulb.height_m, 1) if wet_bulb else None
    time = datetime.fromtimestamp(zero.time_s, UTC)
    return Reference(time, zero.height_m, zero.position_deg, wet_bulb_m, from_pressure_altitude)
