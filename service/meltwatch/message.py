"""The message that consumers read: one per volume. Heights are metres above sea level, times UTC."""

from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from meltwatch.science.settings import Method
from meltwatch.science.verdict import Flag, Reason, Status


class _Model(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        populate_by_name=True,
        serialize_by_alias=True,
        json_schema_serialization_defaults_required=True,
    )


class Radar(_Model):
    id: str
    """The ODIM node name where known, else the file's own identifier made safe for a file name."""
    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    """Height of the antenna."""


class BestEstimate(_Model):
    """What rainfall correction should use now."""

    flh_m: int
    bbt_m: int | None
    flh_sigma_m: int
    bbt_sigma_m: int | None = None
    source: Literal["radar", "persistence", "model"]
    age_s: int
    """Time since the newest detection that it rests on; 0 for a model height."""


class LayerFree(_Model):
    """Heights at which precipitation was seen well, with nothing melting."""

    from_m: int
    to_m: int
    phase: str
    """`rain`, `snow` or `unknown`. The list is open."""


class Tentative(_Model):
    """A dip that is more likely a layer than not, but that this volume alone does not prove."""

    flh_m: int
    bbt_m: int | None
    flh_sigma_m: int
    log_odds: float
    """The natural logarithm of the odds that it is a layer."""


class Sector(_Model):
    """The layer between two azimuths, clockwise from north."""

    azimuth_from_deg: float
    azimuth_to_deg: float
    flh_m: int
    bbt_m: int | None
    flh_sigma_m: int
    distance_m: int | None = None
    """How far from the radar the beams crossed the layer, on average: where these heights apply."""


class Fit(_Model):
    method: Method
    correlation: float | None
    """Between the observed and the fitted curves, for the best candidate, accepted or not."""
    rhohv_min: float | None
    """RHOHV in the middle of the fitted layer, before beam smoothing."""
    elevations_deg: tuple[float, ...]
    """The tilts that took part."""
    flags: tuple[Flag, ...] = ()
    """Caveats on the answer."""
    tentative: Tentative | None = None
    """Not an answer: `best_estimate` takes it in only when other volumes bear it out."""


class Message(_Model):
    """The melting layer of one radar volume."""

    schema_: Literal["meltwatch.melting-layer/1"] = Field(default="meltwatch.melting-layer/1", alias="schema")
    radar: Radar
    time: AwareDatetime
    """The volume's nominal time; for Météo-France PAM, the end of the cycle."""
    revision: int = Field(default=1, ge=1)
    """Goes up by one when late data changes a published volume."""
    status: Status
    reason: Reason | None = None
    """Why nothing was detected."""
    detail: str | None = None
    """A finer cause or a caveat, such as `convection`. The list is open."""
    flh_m: int | None = None
    """Freezing-level height: the top of the RHOHV dip in this volume."""
    bbt_m: int | None = None
    """Bright-band thickness. Null also when the bottom of a detected layer was not seen."""
    flh_sigma_m: int | None = None
    bbt_sigma_m: int | None = None
    layer_free: LayerFree | None = None
    best_estimate: BestEstimate | None = None
    sectors: tuple[Sector, ...] = ()
    """Sectors without enough data are left out."""
    fit: Fit | None = None
    inputs: tuple[str, ...] = ()
    """Names of the files used."""
    complete: bool = True
    """False when sweeps are known or suspected to be missing."""
