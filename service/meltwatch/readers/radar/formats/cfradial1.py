"""CfRadial 1, which is a Py-ART `Radar` on disk.

netCDF4 fills one in directly. Py-ART's and xradar's own readers need a path, which HDF5 then locks, allocate
whatever the file declares, and do not know Météo-France's "azimut".
"""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from meltwatch.radar import Volume
from meltwatch.readers import limits
from meltwatch.readers.file_bytes import Content
from meltwatch.readers.libraries import quietly
from meltwatch.readers.limits import Budget, RefusedError
from meltwatch.readers.radar.common import hdf5, ppi_selection
from meltwatch.readers.radar.common.pyart_radar import from_radar
from meltwatch.readers.radar.common.sweeps import choose_names

_REQUIRED = (
    *("time", "range", "azimuth", "elevation", "latitude", "longitude", "altitude"),
    *("fixed_angle", "sweep_mode", "sweep_start_ray_index", "sweep_end_ray_index"),
)


def read(content: Content) -> Volume:
    if not content.data.startswith(b"CDF"):
        hdf5.check_all_storage(content)
    with quietly():
        import netCDF4

        with netCDF4.Dataset("in-memory", memory=content.data) as file:
            radar = _radar(file, content.budget)
        return from_radar(radar, content.name)


def _radar(file: Any, budget: Budget) -> SimpleNamespace:
    variables = dict(file.variables)
    if "azimut" in variables:
        variables.setdefault("azimuth", variables["azimut"])
    if absent := [name for name in _REQUIRED if name not in variables]:
        raise RefusedError(f"NetCDF, but not CfRadial: it has no {', '.join(absent)}")
    shape = variables["time"].size, variables["range"].size
    limits.check_shape((math.ceil(shape[0] / limits.MAX_SWEEPS), shape[1]))
    names = [name for name, variable in variables.items() if variable.ndim == 2 or variable.dimensions == ("n_points",)]
    fields = {name: _load(variables[name], budget) for name in choose_names(names).values()}
    for field in fields.values():
        if field["data"].ndim == 1:
            budget.decode(math.prod(shape) * 5)
            starts, counts = (_load(variables[name], budget)["data"] for name in ("ray_start_index", "ray_n_gates"))
            field["data"] = _rectangular(field["data"], starts, counts, shape)
    return SimpleNamespace(
        **{name: _load(variables[name], budget) for name in _REQUIRED},
        instrument_parameters={n: _load(variables[n], budget) for n in ppi_selection.BEAMWIDTH_NAMES if n in variables},
        metadata={name: file.getncattr(name) for name in file.ncattrs()},
        fields=fields,
    )


def _load(variable: Any, budget: Budget) -> dict[str, Any]:
    budget.decode(math.prod(variable.shape) * 8)  # scaling may widen it to float64
    return {"data": variable[...], "units": getattr(variable, "units", "")}


def _rectangular(points: Any, starts: Any, counts: Any, shape: tuple[int, int]) -> Any:
    """Rays of unequal length, stored end to end."""
    values = np.ma.array(np.zeros(shape, np.float32), mask=True)
    for ray, (start, count) in enumerate(zip(starts, counts, strict=True)):
        values[ray, :count] = points[start : start + count]
    return values
