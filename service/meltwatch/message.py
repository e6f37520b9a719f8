"""The message that consumers read: one per volume. Heights are metres above sea level, times UTC."""

from typing import Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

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


class VprSlope(_Model):
    """How far the whole profile is raised towards each azimuth. Nearer the radar it is less, in proportion."""

    distance_m: int = Field(gt=0)
    azimuths_deg: tuple[float, ...] = Field(min_length=1)
    shifts_m: tuple[int, ...]

    @model_validator(mode="after")
    def _is_paired(self) -> Self:
        if len(self.azimuths_deg) != len(self.shifts_m):
            raise ValueError("azimuths_deg and shifts_m must have the same length")
        return self


class Vpr(_Model):
    """The vertical profile of reflectivity to correct for: straight between its nodes, and constant beyond them."""

    source: str
    """`fitted` to this volume, `carried` from an earlier one, or `typical`. The list is open."""
    age_s: int | None
    """Time since the volume that it was fitted to; null for a typical profile."""
    beamwidth_deg: float = Field(gt=0)
    """One-way, between the half-power points."""
    top_m: int | None
    """The melting layer that the profile is hung on; null in snow."""
    bottom_m: int | None
    top_sigma_m: int | None
    heights_m: tuple[int, ...] = Field(min_length=2)
    """The nodes, rising."""
    relative_db: tuple[float, ...]
    """Reflectivity at each node, less that of the precipitation at the ground."""
    sigmas_db: tuple[float, ...]
    slope: VprSlope | None = None
    """Null for a level profile."""

    @model_validator(mode="after")
    def _is_a_profile(self) -> Self:
        if not len(self.heights_m) == len(self.relative_db) == len(self.sigmas_db):
            raise ValueError("heights_m, relative_db and sigmas_db must have the same length")
        if sorted(self.heights_m) != list(self.heights_m):
            raise ValueError("heights_m must rise")
        return self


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
    beamwidth_deg: float | None = None
    """The beam width that was assumed."""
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
    vpr: Vpr | None = None
    """There whenever `best_estimate` is, and in known snow."""
    sectors: tuple[Sector, ...] = ()
    """Sectors without enough data are left out."""
    fit: Fit | None = None
    inputs: tuple[str, ...] = ()
    """Names of the files used."""
    complete: bool = True
    """False when sweeps are known or suspected to be missing."""
