"""An xradar `DataTree`, or anything else laid out as CfRadial 2: a group per sweep."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from meltwatch.radar import Moment, Sweep, Volume
from meltwatch.readers import limits
from meltwatch.readers.limits import Budget, RefusedError
from meltwatch.readers.radar.common import ppi_selection
from meltwatch.readers.radar.common.ppi_selection import as_floats
from meltwatch.readers.radar.common.sweeps import make_moment, make_sweep, make_volume
from meltwatch.readers.scalars import number, text
from meltwatch.readers.sites import make_site

_NO_DATA_KEYS = ("_FillValue", "missing_value", "_Undetect")

# xradar decodes IRIS's "no data" code 0 like any other. These are its values, in one byte and in two.
_IRIS_NO_DATA = {
    "DBZH": (-32.0,),
    "DBTH": (-32.0,),
    "SNRH": (-32.0,),
    "ZDR": (-8.0,),
    "PHIDP": (-180 / 254, -360 / 65534),
}


def from_tree(
    tree: Any,
    file_name: str = "",
    budget: Budget | None = None,
    *,
    radar_name: str = "",
    beamwidths_deg: Sequence[float] = (),
) -> Volume:
    """`radar_name` and `beamwidths_deg` supply what xradar leaves behind in some formats."""
    groups = [node.variables for node in tree.children.values() if "range" in node.variables]
    limits.check_sweep_count(len(groups))
    everywhere = [tree.variables, *(node.variables for node in tree.children.values())]
    position = (number(_first(everywhere, name)) for name in ("latitude", "longitude", "altitude"))
    site = make_site(radar_name or ppi_selection.radar_name(tree.attrs), *position)
    widths = [*beamwidths_deg, *(number(_first(everywhere, name)) for name in ppi_selection.BEAMWIDTH_NAMES)]
    sweeps = [_sweep(group, tree.attrs, widths, budget) for group in groups]
    return make_volume(site, ppi_selection.usable(sweeps), file_name)


def _first(groups: Sequence[Mapping[str, Any]], *names: str) -> Any:
    """The values of the first small variable with one of these names."""
    variable = next((group[name] for name in names for group in groups if name in group), None)
    if variable is not None and variable.size > limits.MAX_GATES:
        raise RefusedError(f"{names[0]} has {variable.size} values, which is over the limit of {limits.MAX_GATES}")
    return None if variable is None else variable.values


def _sweep(
    group: Mapping[str, Any], root: Mapping[str, Any], widths: list[float], budget: Budget | None
) -> Sweep | None:
    azimuths, ray_elevations = _first([group], "azimuth", "azimut"), _first([group], "elevation")
    elevation_deg = ppi_selection.ppi_elevation_deg(
        text(_first([group], "sweep_mode")),
        number(_first([group], "sweep_fixed_angle", "fixed_angle")),
        as_floats([] if ray_elevations is None else ray_elevations).ravel(),
    )
    if elevation_deg is None:
        return None
    if azimuths is None:
        raise RefusedError("a sweep has no azimuths")
    rays = slice(None) if np.isfinite(azimuths).all() else np.isfinite(azimuths)

    def load(name: str) -> Moment:
        variable = group[name].T if group[name].dims[0] == "range" else group[name]
        if budget:
            budget.sweep_array(variable.shape, variable.dtype.itemsize)
        return _moment(name, variable, variable.values[rays], root)

    return make_sweep(
        elevation_deg,
        azimuths[rays],
        _first([group], "range"),
        _start_time(np.asarray(_first([group], "time"))),
        [
            name
            for name, v in group.items()
            if v.ndim == 2 and not ppi_selection.is_linear_power(name, v.attrs.get("units"))
        ],
        load,
        beamwidths_deg=widths,
    )


def _moment(name: str, variable: Any, values: Any, root: Mapping[str, Any]) -> Moment:
    """xarray masks only `_FillValue`, so the other codes for "nothing here" are still among the values."""
    if root.get("source") == "Sigmet" and name in _IRIS_NO_DATA:
        return make_moment(values, missing=_IRIS_NO_DATA[name])
    packing = {**variable.encoding, **variable.attrs}
    codes = [number(packing[key]) for key in _NO_DATA_KEYS if packing.get(key) is not None]
    if not codes and np.dtype(packing.get("dtype", values.dtype)).kind == "u":
        # Rainbow and NEXRAD declare none. Both keep 0 for "below threshold"; NEXRAD keeps 1 for "range folded".
        codes = [0, 1] if text(root.get("scan_name")).startswith("VCP") else [0]
    gain, offset = packing.get("scale_factor", 1.0), packing.get("add_offset", 0.0)
    if values.dtype.kind != "f" or "scale_factor" in variable.attrs:
        return make_moment(values, number(gain), number(offset), codes)
    # Repeat xarray's arithmetic, so as to get its very values.
    with np.errstate(all="ignore"):
        decoded = np.array(codes).astype(values.dtype)
        decoded *= gain
        decoded += offset
    return make_moment(values, missing=decoded.tolist())


def _start_time(times: Any) -> datetime:
    if times.dtype.kind != "M" or np.isnat(times).all():
        raise RefusedError("the ray times are missing or impossible")
    start: datetime = times[~np.isnat(times)].min().astype("datetime64[s]").item()
    return start.replace(tzinfo=UTC)
