"""The units that a heading or a cell may name."""

from collections.abc import Mapping

Units = Mapping[str, tuple[float, float]]  # spelling -> factor and offset to our own unit; "" where none is given


def _spelt(spellings: str, factor: float = 1.0, offset: float = 0.0) -> Units:
    return dict.fromkeys(spellings.split("|"), (factor, offset))


NO_UNIT = _spelt("")
METRES = {
    **_spelt("|m|metre|metres|meter|meters|gpm"),
    **_spelt("km|kilometres|kilometers", 1000.0),
    **_spelt("ft|feet|foot|pieds", 0.3048),
}
CELSIUS = {
    **_spelt("|c|degc|celsius|degreesc|degreescelsius"),
    **_spelt("k|degk|kelvin", offset=-273.15),
    **_spelt("f|degf|fahrenheit", 5 / 9, -160 / 9),
}
DEGREES = _spelt("|deg|degree|degrees|n|e|degn|dege|degreesnorth|degreeseast")
HECTOPASCALS = {**_spelt("|hpa|mb|mbar"), **_spelt("pa", 0.01), **_spelt("kpa", 10.0)}
PERCENT = _spelt("|percent|pct")
MIXING_RATIO = {**_spelt("|gkg", 0.001), **_spelt("kgkg")}
