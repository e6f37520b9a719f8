"""For `PYART_CONFIG`: pyart-mch's default configuration, plus the fields that its VPR code needs and lacks."""

import runpy
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_VPR_FIELDS = {
    "linear_reflectivity": "mm6 m-3",
    "normalized_reflectivity": "-",
    "vpr_correction": "dB",
    "height_over_iso0": "m",
    "number_of_samples": "count",
}


def _settings() -> dict[str, Any]:
    # Found by path, because this file is read while pyart is still being imported.
    spec = find_spec("pyart")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("pyart")
    found = runpy.run_path(str(Path(spec.origin).with_name("default_config.py")))
    for name, units in _VPR_FIELDS.items():
        found["DEFAULT_FIELD_NAMES"].setdefault(name, name)
        found["DEFAULT_METADATA"].setdefault(name, {"units": units, "standard_name": name, "long_name": name})
    return {name: value for name, value in found.items() if not name.startswith("__")}


globals().update(_settings())
