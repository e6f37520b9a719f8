"""An xradar `DataTree`, or anything else laid out as CfRadial 2: a group per sweep."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from meltwatch.radar import Moment, Rays, Sweep, Volume
from meltwatch.readers import limits
from meltwatch.readers.limits import Budget, RefusedError
from meltwatch.readers.radar.common import cf_sweeps
from meltwatch.readers.radar.common.ppi_selection import as_floats, usable
from meltwatch.readers.radar.common.sweeps import make_moment, make_volume
from meltwatch.readers.scalars import number, text
from meltwatch.readers.sites import make_site

Group = Mapping[str, Any]  # of xarray variables

# xradar decodes IRIS's codes for "no data" like any other. These are their values, in one byte and in two.
_IRIS_NO_DATA = {
    "DBZH": (-32.0,),
    "DBTH": (-32.0,),
    "ZDR": (-8.0,),
    "PHIDP": (-180 / 254, -360 / 65534, 180.0),
}


def from_tree(tree: Any) -> Volume:
    return from_groups([tree.variables, *(node.variables for node in tree.children.values())], tree.attrs)


def from_groups(
    everywhere: Sequence[Group], root: Mapping[str, Any], file_name: str = "", budget: Budget | None = None
) -> Volume:
    """`everywhere` is the root group and then the others, and `root` its attributes."""
    groups = [group for group in everywhere[1:] if "range" in group]
    if not groups:
        raise RefusedError("holds no sweep")
    limits.check_sweep_count(len(groups))
    position = (number(_first(everywhere, name)) for name in ("latitude", "longitude", "altitude"))
    site = make_site(cf_sweeps.radar_name(root), *position)
    widths = [number(_first(everywhere, name)) for name in cf_sweeps.BEAMWIDTH_NAMES]
    sweeps: list[Sweep] = []
    for group in groups:

        def header(name: str, group: Group = group) -> Any:
            value = _first([group, everywhere[0]], name)
            return root.get(name) if value is None else value

        sweeps += declared_sweep(group, root, budget).sweeps(header, widths)
    if _is_iris(root):
        sweeps = [_in_step(sweep) for sweep in sweeps]
    return make_volume(site, usable(sweeps), file_name)


def _first(groups: Sequence[Group], *names: str) -> Any:
    """The values of the first small variable with one of these names."""
    variable = next((group[name] for name in names for group in groups if name in group), None)
    if variable is not None and variable.size > limits.MAX_GATES:
        raise RefusedError(f"{names[0]} has {variable.size} values, which is over the limit of {limits.MAX_GATES}")
    return None if variable is None else variable.values


def declared_sweep(group: Group, root: Mapping[str, Any], budget: Budget | None = None) -> cf_sweeps.Declared:
    def load(name: str, rays: Rays, gates: slice) -> Moment:
        variable = group[name].T if group[name].dims[0] == "range" else group[name]
        if budget:
            budget.sweep_array(variable.shape, variable.dtype.itemsize)
        return variable_moment(name, variable, variable.values[rays, gates], root)

    def angles_deg(*names: str) -> Any:
        values = _first([group], *names)
        return as_floats([] if values is None else values).ravel()

    def metres(name: str) -> Any:
        return cf_sweeps.metres(_first([group], name), group[name].attrs.get("units"))

    return cf_sweeps.Declared(
        text(_first([group], "sweep_mode")),
        number(_first([group], "sweep_fixed_angle", "fixed_angle")),
        angles_deg("azimuth", "azimut"),
        angles_deg("elevation"),
        _first([group], "time"),
        group["time"].attrs.get("units") if "time" in group else "",
        metres("range"),
        [metres(name) for name in cf_sweeps.PER_RAY_GATES if all(n in group for n in cf_sweeps.PER_RAY_GATES)],
        {name: variable.attrs for name, variable in group.items() if variable.ndim == 2 and "range" in variable.dims},
        load,
    )


def variable_moment(name: str, variable: Any, values: Any, root: Mapping[str, Any]) -> Moment:
    """xarray masks only `_FillValue`, so the other codes for "nothing here" are still among the values."""
    if _is_iris(root) and name in _IRIS_NO_DATA:
        return make_moment(values, no_echo=_IRIS_NO_DATA[name])
    if _is_iris(root) and name == "SNRH" and (values > 1000).any():
        # xradar gives the two-byte code N the one-byte meaning, (N - 63) / 2, instead of (N - 32768) / 100.
        return make_moment(values, 2 / 100, (63 - 32768) / 100)
    packing = {**variable.encoding, **variable.attrs}
    absent = [number(packing[key]) for key in ("_FillValue", "missing_value") if packing.get(key) is not None]
    no_echo = [] if packing.get("_Undetect") is None else [number(packing["_Undetect"])]
    if not (absent or no_echo) and np.dtype(packing.get("dtype", values.dtype)).kind == "u":
        # Rainbow and NEXRAD declare none. Both keep 0 for "below threshold"; NEXRAD keeps 1 for "range folded".
        absent, no_echo = [1] if text(root.get("scan_name")).startswith("VCP") else [], [0]
    gain, offset = packing.get("scale_factor", 1.0), packing.get("add_offset", 0.0)
    if values.dtype.kind != "f" or "scale_factor" in variable.attrs:
        return make_moment(values, number(gain), number(offset), absent, no_echo)
    # Repeat xarray's arithmetic, so as to get its very values.
    with np.errstate(all="ignore"):
        decoded = np.array(absent + no_echo).astype(values.dtype)
        decoded *= gain
        decoded += offset
    return make_moment(values, missing=decoded[: len(absent)].tolist(), no_echo=decoded[len(absent) :].tolist())


def _is_iris(root: Mapping[str, Any]) -> bool:
    return text(root.get("source")) == "Sigmet"


def _in_step(sweep: Sweep) -> Sweep:
    """xradar puts the first moment of an IRIS file, and the azimuths, one ray ahead of the other moments.

    The gates that have no echo show whether it did, so a release that does not, or a repaired tree, is left alone.
    """
    if "DBZH" not in sweep.moments:
        return sweep
    order = np.argsort(sweep.azimuth_deg, kind="stable")
    following = np.empty_like(order)
    following[order] = np.roll(order, -1)
    echo = np.isfinite(sweep.values("DBZH"))
    moments = dict(sweep.moments)
    for quantity, moment in sweep.moments.items():
        own = np.isfinite(sweep.values(quantity))
        if np.count_nonzero(own[following] != echo) < np.count_nonzero(own != echo):
            moments[quantity] = replace(moment, codes=moment.codes[following])
    return replace(sweep, moments=moments)
