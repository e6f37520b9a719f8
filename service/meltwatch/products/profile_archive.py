"""The stored form of a vertical profile: one small JSON file per volume."""

from datetime import datetime
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError, model_validator

from meltwatch.errors import InputError
from meltwatch.radar import Quantity, Site
from meltwatch.science.profiles import VerticalProfile

SCHEMA_FAMILY = b"meltwatch.profile/"


class ArchivedProfile(NamedTuple):
    """A profile, and the layer that its whole volume showed."""

    site: Site
    time: datetime
    profile: VerticalProfile
    flh_m: int | None
    bbt_m: int | None


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    schema_: Literal["meltwatch.profile/1"] = Field(default="meltwatch.profile/1", alias="schema")
    radar: Site
    time: AwareDatetime
    flh_m: int | None = Field(default=None, ge=-2000, le=10_000)
    bbt_m: int | None = Field(default=None, gt=0, le=10_000)
    elevation_deg: float = Field(ge=-90, le=180)
    height_m: list[float]
    means: dict[Quantity, list[float | None]]

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        if any(len(values) != len(self.height_m) for values in self.means.values()):
            raise ValueError("a moment does not have one value per height")
        return self


def profile_name(radar_id: str, time: datetime) -> str:
    return f"{radar_id}/{time:%Y%m%d}/{radar_id}_{time:%Y%m%dT%H%M%SZ}.json"


def profile_bytes(
    site: Site, time: datetime, profile: VerticalProfile, flh_m: int | None = None, bbt_m: int | None = None
) -> bytes:
    stored = _Stored(
        radar=site,
        time=time,
        flh_m=flh_m,
        bbt_m=bbt_m,
        elevation_deg=profile.elevation_deg,
        height_m=np.round(profile.height_m, 1).tolist(),
        means={
            quantity: [None if np.isnan(value) else round(value, 4) for value in values.tolist()]
            for quantity, values in profile.means.items()
        },
    )
    return stored.model_dump_json(by_alias=True).encode()


def is_profile(path: Path) -> bool:
    with path.open("rb") as file:
        return SCHEMA_FAMILY in file.read(100)


def read_profile(path: Path) -> ArchivedProfile:
    return parse_profile(path.read_bytes(), str(path))


def parse_profile(data: bytes, source: str) -> ArchivedProfile:
    try:
        stored = _Stored.model_validate_json(data)
    except ValidationError as error:
        raise InputError(source, f"not a readable profile: {first_fault(error)}") from error
    means = {quantity: np.array(values, float) for quantity, values in stored.means.items()}
    profile = VerticalProfile(stored.elevation_deg, np.array(stored.height_m), means)
    return ArchivedProfile(stored.radar, stored.time, profile, stored.flh_m, stored.bbt_m)


def first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    return f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}".removeprefix(": ")
