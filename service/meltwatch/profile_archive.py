"""The stored form of a vertical profile: one small JSON file per volume."""

from datetime import datetime
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError, model_validator

from meltwatch.errors import InputError
from meltwatch.radar import Quantity, Site
from meltwatch.science.profiles import VerticalProfile

_SCHEMA_FAMILY = b"meltwatch.profile/"


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    schema_: Literal["meltwatch.profile/1"] = Field(default="meltwatch.profile/1", alias="schema")
    radar: Site
    time: AwareDatetime
    elevation_deg: float
    height_m: list[float]
    means: dict[Quantity, list[float | None]]

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        if any(len(values) != len(self.height_m) for values in self.means.values()):
            raise ValueError("a moment does not have one value per height")
        return self


def profile_name(radar_id: str, time: datetime) -> str:
    return f"{radar_id}/{time:%Y%m%d}/{radar_id}_{time:%Y%m%dT%H%M%SZ}.json"


def profile_bytes(site: Site, time: datetime, profile: VerticalProfile) -> bytes:
    stored = _Stored(
        radar=site,
        time=time,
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
        return _SCHEMA_FAMILY in file.read(100)


def read_profile(path: Path) -> tuple[Site, datetime, VerticalProfile]:
    try:
        stored = _Stored.model_validate_json(path.read_bytes())
    except ValidationError as error:
        raise InputError(str(path), f"not a readable profile: {error.errors()[0]['msg']}") from error
    means = {quantity: np.array(values, float) for quantity, values in stored.means.items()}
    return stored.radar, stored.time, VerticalProfile(stored.elevation_deg, np.array(stored.height_m), means)
