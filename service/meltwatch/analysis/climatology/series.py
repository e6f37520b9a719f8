"""Profiles on one height grid, from radar files or the daemon's archive."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

from meltwatch.analysis.answers import first_bytes
from meltwatch.config import RadarSettings
from meltwatch.errors import InputError
from meltwatch.products.profile_archive import (
    SCHEMA_FAMILY,
    ArchivedProfile,
    parse_profile,
    profile_bytes,
    read_profile,
)
from meltwatch.radar import Floats, Quantity, Site, Volume
from meltwatch.readers.file_bytes import naming
from meltwatch.readers.sites import safe_id
from meltwatch.volumes.batch import Batch, OnProblem, OnProgress
from meltwatch.volumes.loading import Group

HEIGHT_M = np.arange(0.0, 9501.0, 50.0)
MOMENTS: tuple[Quantity, ...] = ("DBZH", "ZDR", "PHIDP", "RHOHV")
ZH, ZDR, PHIDP, RHOHV = range(4)
NEAR_RANGE_M = 3000.0  # within it, a recovering receiver can shift ZH, ZDR and PHIDP by more than the layer does


@dataclass(frozen=True, eq=False, slots=True)
class Column:
    """One volume's profile."""

    site: Site
    time: datetime
    elevation_deg: float
    values: Floats  # [moment, height]
    flh_m: int | None
    bbt_m: int | None

    @property
    def layer_m(self) -> tuple[float, float] | None:
        """Bottom and top, where the volume showed both."""
        return None if self.flh_m is None or self.bbt_m is None else (self.flh_m - self.bbt_m, self.flh_m)

    @property
    def near_top_m(self) -> float:
        """The height under which the tilt is within `NEAR_RANGE_M`."""
        return self.site.altitude_m + NEAR_RANGE_M * float(np.sin(np.radians(self.elevation_deg)))


def holds_profile(path: str) -> bool:
    return SCHEMA_FAMILY in first_bytes(path)[:100]


def archived(files: Sequence[str], on_problem: OnProblem, on_progress: OnProgress) -> Iterator[ArchivedProfile]:
    for done, path in enumerate(files):
        on_progress("Reading profiles", done, len(files))
        try:
            with naming(path):
                profile = read_profile(Path(path))
        except InputError as error:
            on_problem(error)
        else:
            yield profile


def computed(batch: Batch, groups: Sequence[Group], elevation_deg: float | None) -> Iterator[ArchivedProfile]:
    """By way of the stored form, so that files and their archive give the same figures to the last digit."""
    stored = batch.map(groups, partial(stored_profile, elevation_deg=elevation_deg))
    return (parse_profile(data, group.shares[0].path) for group, data in stored if data)


def stored_profile(volume: Volume, settings: RadarSettings, elevation_deg: float | None) -> bytes | None:
    """A worker's job."""
    from meltwatch.pipeline import process

    if elevation_deg is not None:
        profiles = settings.profiles.model_copy(update={"elevation_deg": elevation_deg})
        settings = settings.model_copy(update={"profiles": profiles})
    result = process(volume, settings, with_profile=True)
    if result.profile is None:
        return None
    return profile_bytes(volume.site, volume.time, result.profile, result.message.flh_m, result.message.bbt_m)


def by_radar(profiles: Iterable[ArchivedProfile]) -> dict[str, list[Column]]:
    """Each radar's columns in time order. A volume that is given twice counts once."""
    found: dict[str, dict[datetime, Column]] = defaultdict(dict)
    for stored in profiles:
        found[safe_id(stored.site.id)][stored.time] = to_column(stored)
    return {radar: [columns[time] for time in sorted(columns)] for radar, columns in sorted(found.items())}


def to_column(stored: ArchivedProfile) -> Column:
    profile = stored.profile
    absent = np.full(profile.height_m.size, np.nan)
    values = np.array([on_grid(profile.height_m, profile.means.get(name, absent)) for name in MOMENTS], np.float32)
    return Column(stored.site, stored.time.astimezone(UTC), profile.elevation_deg, values, stored.flh_m, stored.bbt_m)


def on_grid(height_m: Floats, values: Floats) -> Floats:
    """Linear between neighbouring gates; gaps stay gaps."""
    if not height_m.size:
        return np.full(HEIGHT_M.size, np.nan)
    rising = slice(int(height_m.argmin()), None)  # a tilt under the horizon goes down first
    gridded: Floats = np.interp(HEIGHT_M, height_m[rising], values[rising], left=np.nan, right=np.nan)
    return gridded
