"""The University of Wyoming's text list: a page of soundings as HTML or as text, or a bare table."""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from meltwatch.readers.limits import RefusedError
from meltwatch.readers.soundings import air
from meltwatch.readers.soundings.levels import (
    HEIGHTS_M,
    PRESSURES_HPA,
    TEMPERATURES_C,
    Contents,
    Level,
    Position,
    Reports,
    plausible,
    position,
)

_HEADINGS = re.compile(r"^[ \t]*PRES[ \t]+HGHT[ \t]+TEMP\b(?!.*\b(?i:time|date)\b).*", re.MULTILINE)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TITLE = re.compile(rf"Observations .*?\b(\d\d) ?(?:Z|UTC) (\d\d?) ({'|'.join(_MONTHS)})\w* (\d{{4}})", re.IGNORECASE)
_OBSERVED = re.compile(r"Observation time: *(\d{6}/\d{4})")
_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_.T ]?(\d\d)(?::?(\d\d)(?:\d\d)?)?(?!\d)")
_PLACE_UNDER = re.compile(r"Station latitude: *(-?\d+\.?\d*)\s+Station longitude: *(-?\d+\.?\d*)")
_PLACE_ABOVE = re.compile(r"Latitude: *(-?\d+\.?\d*)\s+Longitude: *(-?\d+\.?\d*)")
_SAME_SOUNDING = timedelta(hours=3)


def recognises(text: str) -> bool:
    return bool(_HEADINGS.search(_plain(text[:20_000])))


def read(text: str, file_name: str) -> Contents:
    text = _plain(text)
    tables = list(_HEADINGS.finditer(text))
    columns = {"time": "the title", "height": "HGHT", "temperature": "TEMP"}
    columns |= {"humidity": "DWPT, else RELH"} if re.search("DWPT|RELH", tables[0][0]) else {}
    soundings: list[Reports] = []
    contents = Contents("University of Wyoming text", columns, soundings)
    edges = [0, *(table.start() for table in tables), len(text)]
    line = 1
    for before, start, end in zip(edges, edges[1:], edges[2:], strict=False):
        above, under = text[before:start], text[start:end]
        line += above.count("\n")
        try:
            time, columns["time"] = _time(above, under, file_name if len(tables) == 1 else "")
            if place := _place(above, under):
                columns["position"] = "the station's latitude and longitude"
            soundings.append(Reports(list(_levels(under.split("\n"), line, time, place)), "sonde"))
        except RefusedError as error:
            contents.faults.append(f"the table at line {line}: {error}")
    return contents


def _plain(text: str) -> str:
    return re.sub(r"</?[A-Za-z][^<>\n]*>", "", re.sub(r"\r+\n?", "\n", text))


def _time(above: str, under: str, file_name: str) -> tuple[datetime, str]:
    """And where it was found."""
    found: dict[str, datetime] = {}
    try:
        if observed := _OBSERVED.search(under):
            found["Observation time"] = datetime.strptime(observed[1] + "Z", "%y%m%d/%H%M%z")
        for hour, day, month, year in _TITLE.findall(above)[-1:]:
            found["the title"] = datetime(int(year), _MONTHS.index(month.lower()) + 1, int(day), int(hour), tzinfo=UTC)
        if not found and (named := _IN_NAME.search(file_name)):
            found["the file's name"] = datetime.strptime("".join(named.groups("00")) + "Z", "%Y%m%d%H%M%z")
    except ValueError:
        raise RefusedError("its date is impossible") from None
    if not found:
        raise RefusedError('has no time: keep the title "Observations at ...", or name the file like 20241217_12Z.txt')
    if max(found.values()) - min(found.values()) > _SAME_SOUNDING:
        raise RefusedError("its title and its observation time disagree")
    where = next(iter(found))
    return found[where], where


def _place(above: str, under: str) -> Position | None:
    found = _PLACE_UNDER.findall(under)[:1] or _PLACE_ABOVE.findall(above)[-1:]
    return position(*map(float, found[0])) if found else None


def _levels(lines: list[str], first_line: int, time: datetime, place: Position | None) -> Iterator[Level]:
    names = {match.end(): match[0] for match in re.finditer(r"\S+", lines[0])}
    rows = 0
    for number, line in enumerate(lines[1:], first_line + 1):
        if re.match(r"\s*hPa\b", line) and line.split()[1:3] != ["m", "C"]:
            raise RefusedError(f"line {number} has other units than hPa, m and C")
        if re.match(r"\s*\d+\.\d+(\s|$)", line):
            rows += 1
            cells = _cells(line, names, number)
            temperature_c = plausible(cells["TEMP"], TEMPERATURES_C)
            vapour_hpa = air.vapour_hpa(temperature_c, cells.get("DWPT", math.nan), cells.get("RELH", math.nan))
            height_m, pressure_hpa = plausible(cells["HGHT"], HEIGHTS_M), plausible(cells["PRES"], PRESSURES_HPA)
            yield Level(time.timestamp(), height_m, temperature_c, place, pressure_hpa, vapour_hpa, number)
        elif rows and re.match(r"\s*[A-Za-z]", line):
            break
    if not rows:
        raise RefusedError("has no levels")


def _cells(line: str, names: dict[int, str], number: int) -> dict[str, float]:
    """A missing value is blank, so a number is known by the heading under which it ends."""
    words = {match.end(): match[0] for match in re.finditer(r"\S+", line)}
    if len(words) == len(names):
        words = dict(zip(names, words.values(), strict=True))
    elif len(words) <= 2 and not words.keys() <= names.keys():  # a level under the ground, or a file's cut end
        words = {}
    try:
        return dict.fromkeys(names.values(), math.nan) | {names[end]: float(word) for end, word in words.items()}
    except (KeyError, ValueError):
        raise RefusedError(f"line {number} does not have numbers under the headings: it is cut or shifted") from None
