"""The validated configuration."""

from pathlib import Path
from typing import TypeVar

from meltwatch.config.service import InputSettings, VolumeSettings
from meltwatch.science.settings import (
    Calibration,
    ProfileSettings,
    QcSettings,
    RetrievalSettings,
    Section,
    TrackingSettings,
)

_S = TypeVar("_S", bound=Section)


class _Overridable(Section):
    """The sections that a radar may override, key by key."""

    volume: VolumeSettings = VolumeSettings()
    qc: QcSettings = QcSettings()
    retrieval: RetrievalSettings = RetrievalSettings()
    tracking: TrackingSettings = TrackingSettings()
    profiles: ProfileSettings = ProfileSettings()


class RadarSettings(_Overridable, Calibration):
    """Everything that applies to one radar."""


class Config(_Overridable):
    input: InputSettings = InputSettings()
    radars: dict[str, RadarSettings] = {}  # noqa: RUF012 (pydantic copies defaults)

    def for_radar(self, radar_id: str) -> RadarSettings:
        """The general sections with this radar's own keys laid over them."""
        own = self.radars.get(radar_id, RadarSettings())
        return own.model_copy(
            update={name: _overlay(getattr(self, name), getattr(own, name)) for name in _Overridable.model_fields}
        )


def _overlay(general: _S, own: _S) -> _S:
    return general.model_copy(update={name: getattr(own, name) for name in own.model_fields_set})


def load_config(path: Path | None = None) -> Config:
    """Read a YAML file, or take the defaults, then apply the environment. Raises UsageError."""
    import yaml

    return Config.model_validate(yaml.safe_load(path.read_bytes()) or {} if path else {})
