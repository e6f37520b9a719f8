"""Sounding data of the Integrated Global Radiosonde Archive, versions 2.0 to 2.2: fixed columns."""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import chain, pairwise

from meltwatch.readers.limits import RefusedError
from meltwatch.readers.soundings import air
from meltwatch.readers.soundings.levels import TEMPERATURES_C, Contents, Level, Position, Reports, plausible, position

_HEADER = re.compile(r"^#[A-Z]{2}\w{9} \d{4} \d\d \d\d \d\d \d{4} ", re.MULTILINE)
_HEADER_CHARS, _LEVEL_CHARS = 71, 39  # up to the last column that is read
_NO_HOUR = 99
_TOP_HPA = 250  # far above any melting layer; a station's whole record has millions of levels
_COLUMNS = {
    "time": "RELTIME and ETIME, else HOUR",
    "height": "GPH, else PRESS",
    "temperature": "TEMP",
    "humidity": "DPDP, else RH",
    "position": "LAT and LON",
}


def recognises(text: str) -> bool:
    return bool(_HEADER.search(text[:2000]))


def read(text: str) -> Contents:
    first = next(_HEADER.finditer(text)).start()
    if len(text[first : first + 200].splitlines()[0].rstrip()) > 2 * _HEADER_CHARS:
        raise RefusedError(
            "IGRA's derived parameters: give the station's sounding data, the file that ends in -data.txt"
        )
    contents = Contents("IGRA 2", _COLUMNS)
    contents.reports = _soundings(text, contents.faults)
    return contents


def _soundings(text: str, faults: list[str]) -> Iterator[Reports]:
    for start, end in pairwise(chain((match.start() for match in _HEADER.finditer(text)), [len(text)])):
        header, *lines = filter(str.strip, text[start:end].splitlines())
        try:
            yield _sounding(header, lines)
        except RefusedError as error:
            faults.append(f"the sounding of {header[13:26]}: {error}")
        except ValueError:
            faults.append(f"the sounding of {header[13:26]}: a date or a number is impossible, or out of its columns")


def _sounding(header: str, lines: list[str]) -> Reports:
    if len(header) < _HEADER_CHARS or any(len(line) < _LEVEL_CHARS for line in lines):
        raise RefusedError("truncated: a line stops before its last column")
    if len(lines) != int(header[32:36]):
        raise RefusedError(f"has {len(lines)} levels, where its header announces {int(header[32:36])}")
    start, is_launch = _start(header)
    place = position(int(header[55:62]) / 10_000, int(header[63:71]) / 10_000)
    lines = [line for line in lines if _value(line[22:27]) > -1000 and not _value(line[9:15]) < _TOP_HPA * 100]
    elapsed = [_value(line[3:8]) for line in lines]  # minutes, then two digits of seconds
    timed = is_launch and not math.isnan(sum(elapsed))
    times_s = [start.timestamp() + (one // 100 * 60 + one % 100 if timed else 0) for one in elapsed]
    levels = [_level(line, time_s, place) for line, time_s in zip(lines, times_s, strict=True)]
    return Reports(levels, "sonde", timed_at_launch=is_launch and not timed)


def _start(header: str) -> tuple[datetime, bool]:
    """The launch, else the nominal hour; and whether it is a launch that is known to the minute."""
    day = datetime(int(header[13:17]), int(header[18:20]), int(header[21:23]), tzinfo=UTC)
    hour, launch_hour, launch_minute = int(header[24:26]), int(header[27:29]), int(header[29:31])
    if launch_hour == _NO_HOUR:
        if hour == _NO_HOUR:
            raise RefusedError("has no time of day")
        return day.replace(hour=hour), False
    launch = day.replace(hour=launch_hour, minute=30 if launch_minute == _NO_HOUR else launch_minute)
    if hour != _NO_HOUR:  # the date is the nominal hour's: the balloon of 00 UTC leaves on the day before
        launch += timedelta(days=round((day.replace(hour=hour) - launch) / timedelta(days=1)))
    return launch, launch_minute != _NO_HOUR


def _level(line: str, time_s: float, place: Position | None) -> Level:
    temperature_c = plausible(_value(line[22:27]) / 10, TEMPERATURES_C)
    vapour_hpa = air.vapour_hpa(temperature_c, temperature_c - _value(line[34:39]) / 10, _value(line[28:33]) / 10)
    return Level(time_s, _value(line[16:21]), temperature_c, place, _value(line[9:15]) / 100, vapour_hpa)


def _value(digits: str) -> float:
    return math.nan if digits.endswith(("-9999", "-8888")) else int(digits)
