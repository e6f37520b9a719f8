"""The three measures that show a radar drifting, each with its age."""

from collections.abc import Iterator

from meltwatch.daemon.monitoring import drift
from meltwatch.daemon.monitoring.status import RadarStatus
from meltwatch.daemon.monitoring.status_page import phrases

NAMES: dict[drift.Measure, str] = {
    "zdr_bias": "ZDR bias",
    "rhohv_in_rain": "RHOHV in rain",
    "phidp_offset": "PHIDP offset",
}
_FORMS: dict[drift.Measure, str] = {"zdr_bias": "{:+.2f} dB", "rhohv_in_rain": "{:.3f}", "phidp_offset": "{:+.1f}°"}


def calibration_facts(radar: RadarStatus, now_s: float) -> Iterator[tuple[str, str]]:
    for measure, name in NAMES.items():
        if (reading := radar.reading(measure)) is None:
            yield name, "<small>not measured yet</small>"
            continue
        shown, age = _FORMS[measure].format, phrases.age(reading.time_s, now_s) if reading.time_s else "age unknown"
        text = f"{shown(reading.value)} <small>{age}</small>"
        if measure in radar.drifting:
            expected = drift.configured(measure, radar.settings)
            least = radar.settings.drift.min_rhohv_in_rain
            against = f"limit {shown(least)}" if expected is None else f"set to {shown(expected)}"
            text += f'<br><b class="drifting">drifted</b> <small>{against}</small>'
        yield name, text
