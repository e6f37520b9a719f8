"""Independent 0 °C heights, from a CSV of heights or of temperature profiles."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Literal

from meltwatch.analysis.evaluation.crossing import CEILING_M, Level, split_profiles, zero_crossing
from meltwatch.errors import InputError
from meltwatch.readers.model.heights import HEIGHT
from meltwatch.readers.tables.csv_file import CELSIUS, DEGREES, METRES, TIME, Column, Table, read_table

Position = tuple[float, float]  # latitude and longitude, in degrees

_LEVEL_NAMES = ("height", "altitude", "hauteur", "Höhe", "alt", "geopotential height", "hght", "gph", "elevation")
_ZERO_NAMES = (*(name for name in HEIGHT.aliases if name not in _LEVEL_NAMES), "height 0C", "zero height", "h0")
_ANY_HEIGHT = Column("height", (*_ZERO_NAMES, *_LEVEL_NAMES), METRES)
_ZERO_HEIGHT = Column("freezing level", _ZERO_NAMES, METRES, (-500, CEILING_M), required=False)
_LEVEL_HEIGHT = Column("level height", _LEVEL_NAMES, METRES, (-500, 60_000), required=False)
_TEMPERATURE_NAMES = ("temp", "air temperature", "air temp", "t air", "t", "tt", "ta", "sat", "oat", "temperatur")
_TEMPERATURE = Column("temperature", _TEMPERATURE_NAMES, CELSIUS, (-95, 60), required=False)
_LATITUDE = Column("latitude", ("lat",), DEGREES, (-90, 90), required=False)
_LONGITUDE = Column("longitude", ("lon", "long", "lng"), DEGREES, (-180, 360), required=False)
_PLATFORMS = ("profile", "sounding", "flight", "aircraft", "station", "platform", "tail", "vol", "site", "wmo")
_PLATFORM = Column(
    "platform id",
    (*(f"{name} {end}" for name in _PLATFORMS for end in ("", "id", "number", "no", "name")), "callsign", "id"),
    required=False,
)
_COLUMNS = (TIME, _ANY_HEIGHT, _ZERO_HEIGHT, _LEVEL_HEIGHT, _TEMPERATURE, _LATITUDE, _LONGITUDE, _PLATFORM)

_EARTH_RADIUS_KM = 6371.0
_ONE_PLACE_KM = 50.0  # neighbouring levels of a profile lie nearer than this
_ONE_LEVEL_C = 2.0  # and two readings at one height and time differ by less
_ONE_CROSSING_M = 1000.0


@dataclass(frozen=True)
class Reference:
    time: datetime
    height_m: float
    position_deg: Position | None = None


@dataclass(frozen=True)
class References:
    kind: Literal["heights", "profiles"]
    points: list[Reference]  # in time order
    unusable: int  # rows without a height, or profiles without a crossing


def read_references(path: Path) -> References:
    """Raises InputError, also for a file that could be read in two ways."""
    table = read_table(path, _COLUMNS)
    as_profiles = table.has(_TEMPERATURE) and not table.has(_ZERO_HEIGHT)
    found = _from_profiles(table, str(path)) if as_profiles else _from_heights(table, str(path))
    return replace(found, points=sorted(found.points, key=lambda point: (point.time, point.height_m)))


def distance_km(one: Position, other: Position) -> float:
    (north, east), (other_north, other_east) = map(math.radians, one), map(math.radians, other)
    across = math.cos(north) * math.cos(other_north) * math.sin((east - other_east) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(min(math.sqrt(math.sin((north - other_north) / 2) ** 2 + across), 1))


def _from_heights(table: Table, source: str) -> References:
    named = table.has(_ZERO_HEIGHT)
    if not named and (name := table.unused_heading(("temp",))):
        raise InputError(source, f'is "{name}" the air temperature? Name it temperature_c or temperature_k if so')
    heights_m = _heights(table, _ZERO_HEIGHT if named else replace(_LEVEL_HEIGHT, plausible=(-500, CEILING_M)), source)
    rows = zip(table.times(), heights_m, _positions(table, source), strict=True)
    points = [Reference(*row) for row in rows]
    first_m: dict[object, float] = {}
    for point, platform, line in zip(points, _platforms(table), table.lines, strict=True):
        if math.isnan(point.height_m):
            continue
        earlier_m = first_m.setdefault((point.time, point.position_deg, platform), point.height_m)
        if abs(point.height_m - earlier_m) > _ONE_CROSSING_M:
            raise InputError(
                source,
                f"line {line} gives a second, very different 0 °C height for one time and place: "
                "if the rows are the levels of a profile, add a column named temperature",
            )
    usable = [point for point in points if not math.isnan(point.height_m)]
    return References("heights", usable, len(points) - len(usable))


def _from_profiles(table: Table, source: str) -> References:
    temperatures_c = table.numbers(_TEMPERATURE)
    if all(map(math.isnan, temperatures_c)):
        raise InputError(source, "no temperature is plausible: name the unit, as in temperature_k or temperature_c")
    times_s = [time.timestamp() for time in table.times()]
    columns = (times_s, _heights(table, _LEVEL_HEIGHT, source), temperatures_c, _positions(table, source), table.lines)
    by_platform = defaultdict(list)
    for platform, level in zip(_platforms(table), map(Level, *columns), strict=True):
        if not math.isnan(level.height_m + level.temperature_c):
            by_platform[platform].append(level)
    profiles: list[list[Level]] = []
    for levels in by_platform.values():
        _check_one_platform(levels, source)
        profiles += split_profiles(levels)
    if all(len(profile) == 1 for profile in profiles):
        raise InputError(
            source,
            "has a temperature column, but no two rows make a profile: "
            "if the heights are those of 0 °C, name their column freezing_level",
        )
    points = [
        Reference(datetime.fromtimestamp(round(level.time_s), UTC), round(level.height_m, 1), level.position_deg)
        for level in filter(None, map(zero_crossing, profiles))
    ]
    return References("profiles", points, len(profiles) - len(points))


def _check_one_platform(levels: list[Level], source: str) -> None:
    low = sorted((level for level in levels if level.height_m <= CEILING_M), key=lambda level: level[:3])
    for one, other in pairwise(low):
        apart = one.position_deg and other.position_deg and distance_km(one.position_deg, other.position_deg)
        clash = one.height_m == other.height_m and other.temperature_c - one.temperature_c > _ONE_LEVEL_C
        if one.time_s == other.time_s and (clash or (apart or 0) > _ONE_PLACE_KM):
            raise InputError(
                source,
                f"lines {one.line} and {other.line} have one time but cannot be of one profile: "
                "tell profiles apart by the time of day, or in a column named flight or station",
            )


def _heights(table: Table, column: Column, source: str) -> list[float]:
    heights_m = table.numbers(column)
    known_m = [abs(height_m) for height_m in heights_m if not math.isnan(height_m)]
    if not known_m or 0 < max(known_m) < 50:
        raise InputError(source, "no height is plausible: name the unit, as in height_km, height_ft or height_m")
    return heights_m


def _positions(table: Table, source: str) -> list[Position | None]:
    if name := table.unused_heading(("latit", "longit")):
        raise InputError(source, f'is "{name}" a position? Name the columns latitude and longitude, in degrees, if so')
    if table.has(_LATITUDE) != table.has(_LONGITUDE):
        raise InputError(source, "a position needs both columns, latitude and longitude")
    if not table.has(_LATITUDE):
        return [None] * len(table.lines)
    pairs = zip(table.numbers(_LATITUDE), table.numbers(_LONGITUDE), strict=True)
    return [None if math.isnan(sum(pair)) else pair for pair in pairs]


def _platforms(table: Table) -> list[str]:
    return table.texts(_PLATFORM) if table.has(_PLATFORM) else [""] * len(table.lines)
