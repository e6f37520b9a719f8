"""The 0 °C height in GRIB 1 and 2, at each radar."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from meltwatch.radar import Floats, Site
from meltwatch.readers import eccodes_files, limits
from meltwatch.readers.libraries import quietly
from meltwatch.readers.limits import RefusedError
from meltwatch.readers.model.grib_fields import Field, Kind, identify
from meltwatch.readers.model.points import Sample, height_from, nearest

_Fields = dict[Kind, list[tuple[Any, Field]]]  # the messages on one grid

_MISSING = -1e9
_ON_THE_GROUND_M = 1.0  # a model writes 0, give or take its packing, where the level is under the ground


def samples(data: bytes, sites: Sequence[Site]) -> list[Sample]:
    """Other fields in the file are passed over."""
    grids: dict[str, _Fields] = {}
    with quietly():
        for message in map(eccodes_files.library("GRIB").Message, eccodes_files.handles(data, "GRIB")):
            if field := identify(message):
                grids.setdefault(message["md5GridSection"], {}).setdefault(field.kind, []).append((message, field))
        for kind in ("above sea", "above ground"):
            if holding := [fields for fields in grids.values() if kind in fields]:
                return [sample for fields in holding for sample in _on_grid(fields, kind, sites)]
    raise RefusedError("GRIB, but with no height of the 0 °C level in it")


def _on_grid(fields: _Fields, kind: Kind, sites: Sequence[Site]) -> list[Sample]:
    if fields[kind][0][0]["numberOfDataPoints"] > limits.MAX_GRID_POINTS:
        raise RefusedError(f"a GRIB field has more points than the limit of {limits.MAX_GRID_POINTS}")
    if kind == "above ground" and "ground" not in fields:
        raise RefusedError(
            "its 0 °C height is above the ground, and it lacks the ground's own height: "
            "add the model's orography (z or HSURF at the surface) on the same grid to the file, as cat does"
        )
    ground_m = _values(*fields["ground"][0]) if kind == "above ground" else None
    coordinates_deg = _coordinates_deg(fields[kind][0][0], fields)
    neighbours = [nearest(site, *coordinates_deg) for site in sites]
    found = []
    for message, field in fields[kind]:
        heights_m = _values(message, field)
        if ground_m is not None:
            heights_m = np.where(heights_m > _ON_THE_GROUND_M, heights_m + ground_m, np.nan)
        run, time = _time(message, "dataDate", "dataTime"), _time(message, "validityDate", "validityTime")
        found += [
            Sample(site.id, run, time, height_from(heights_m[index], weight))
            for site, (index, weight) in zip(sites, neighbours, strict=True)
            if index.size
        ]
    return found


def _coordinates_deg(message: Any, fields: _Fields) -> tuple[Floats, Floats]:
    if message["gridType"] != "unstructured_grid":
        return message.get_array("latitudes"), message.get_array("longitudes")
    if "latitude" not in fields or "longitude" not in fields:
        raise RefusedError(
            "GRIB on an unstructured grid such as ICON's, whose points have no position in it: "
            "add the grid's CLAT and CLON fields to the file, as cat does, or use the regular-lat-lon product"
        )
    return _values(*fields["latitude"][0]), _values(*fields["longitude"][0])


def _values(message: Any, field: Field) -> Floats:
    message.set("missingValue", _MISSING)
    values = message.get_array("values")
    return np.where(values == _MISSING, np.nan, values * field.factor)


def _time(message: Any, date_key: str, time_key: str) -> datetime:
    return datetime.strptime(f"{message[date_key]:08d}{message[time_key]:04d}", "%Y%m%d%H%M").replace(tzinfo=UTC)
