"""A Py-ART `Radar` or an xradar `DataTree` with the correction's fields added. The original is left as it is."""

import copy
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np

from meltwatch.products.correction_fields import CORRECTED, PLANES, provenance
from meltwatch.radar import Floats, Sweep
from meltwatch.readers.radar.common.ppi_selection import as_floats, ppi_elevation_deg
from meltwatch.readers.radar.common.sweeps import choose_names
from meltwatch.readers.radar.common.xradar_tree import _moment as variable_moment
from meltwatch.readers.scalars import number, text
from meltwatch.science.correction.gates import Planes
from meltwatch.vpr import Correction

_STANDARD_NAME = {"standard_name": "corrected_equivalent_reflectivity_factor"}
_FILL_VALUE = -9999.0  # Py-ART's


def corrected_object(source: Any, correction: Correction) -> Any:
    return (_radar if hasattr(source, "fields") else _tree)(source, correction)


def _radar(source: Any, correction: Correction) -> Any:
    range_m, azimuth_deg = as_floats(source.range["data"]), as_floats(source.azimuth["data"])
    planes, covered = Planes.empty((azimuth_deg.size, range_m.size)), np.zeros(azimuth_deg.size, np.bool_)
    for rays, elevation_deg in _sweeps_of(source):
        correction.planes(elevation_deg, azimuth_deg[rays], range_m, out=planes.of_rays(rays))
        covered[rays] = True
    planes.leave_untouched(~covered)

    added = {CORRECTED.pyart_name: {**CORRECTED.attributes(), **_STANDARD_NAME, "_FillValue": _FILL_VALUE}}
    added[CORRECTED.pyart_name]["data"] = _sum(_reflectivity_field(source.fields), planes.correction_db)
    for field, values in zip(PLANES, planes, strict=True):
        fill = {} if field.codes else {"_FillValue": _FILL_VALUE}
        unknown = values is planes.sigma_db and not planes.treatment[:, 0].all()
        added[field.pyart_name] = {**field.attributes(), **fill}
        added[field.pyart_name]["data"] = np.ma.masked_invalid(values) if unknown else np.ma.asarray(values)

    radar = copy.copy(source)
    radar.metadata = {**source.metadata, **provenance(correction)}
    radar.fields = {name: dict(field) for name, field in source.fields.items()}
    radar.fields |= {name: {**field, "coordinates": "elevation azimuth range"} for name, field in added.items()}
    return radar


def _sweeps_of(radar: Any) -> Iterator[tuple[slice, float | None]]:
    first, last = (np.ravel(index["data"]) for index in (radar.sweep_start_ray_index, radar.sweep_end_ray_index))
    fixed_deg = as_floats(radar.fixed_angle["data"]).ravel().tolist()
    for start, end, mode, angle_deg in zip(first, last, radar.sweep_mode["data"], fixed_deg, strict=False):
        rays = slice(int(start), int(end) + 1)
        yield rays, ppi_elevation_deg(text(mode), angle_deg, as_floats(radar.elevation["data"][rays]))


def _reflectivity_field(fields: dict[str, Any]) -> dict[str, Any]:
    """Other corrections already in `corrected_reflectivity` are kept. One for the profile is taken out again."""
    if (field := fields.get(CORRECTED.pyart_name)) is None:
        return dict(fields[choose_names(fields)["DBZH"]])
    earlier = fields.get(PLANES[0].pyart_name)
    return dict(field) if earlier is None else {**field, "data": field["data"] - np.ma.filled(earlier["data"], 0)}


def _sum(field: dict[str, Any], correction_db: Floats) -> Any:
    """On plain arrays: numpy's masked arithmetic costs several times as much."""
    measured = np.asarray(field["data"])
    masked = np.ma.getmask(field["data"])
    mask = masked.copy() if np.ndim(masked) else measured == number(field.get("_FillValue"))
    with np.errstate(all="ignore"):
        return np.ma.masked_array(measured + correction_db, mask, fill_value=_FILL_VALUE)


def _tree(source: Any, correction: Correction) -> Any:
    tree = source.copy()
    tree.attrs = {**source.attrs, **provenance(correction)}
    for node in tree.children.values():
        dataset = node.to_dataset(inherit=False)
        name = choose_names(key for key, variable in dataset.data_vars.items() if variable.ndim == 2).get("DBZH")
        if name and "range" in dataset[name].dims:
            node.dataset = dataset.assign(_variables(dataset.variables, name, source.attrs, correction))
    return tree


def _variables(group: Any, name: str, root: dict[str, Any], correction: Correction) -> dict[str, Any]:
    def values_of(*names: str) -> Any:
        return next((group[key].values for key in names if key in group), np.nan)

    variable = group[name].transpose(..., "range")
    measured, range_m = variable.values, as_floats(values_of("range"))
    azimuth_deg = np.broadcast_to(as_floats(values_of("azimuth", "azimut")), len(measured))
    elevation_deg = ppi_elevation_deg(
        text(values_of("sweep_mode")),
        number(values_of("sweep_fixed_angle", "fixed_angle")),
        as_floats(values_of("elevation")).ravel(),
    )
    planes = correction.planes(elevation_deg, azimuth_deg, range_m)
    moments = {"DBZH": variable_moment(name, variable, measured, root)}
    dbz = Sweep(0, azimuth_deg, range_m, datetime.now(UTC), moments).values("DBZH")  # type: ignore[arg-type]
    corrected = dbz + planes.correction_db
    if measured.dtype.kind == "f" and "scale_factor" not in variable.attrs:
        # xradar leaves "no echo" in as a very low number, which a correction must not turn into drizzle.
        corrected = np.where(np.isnan(dbz), measured, measured + planes.correction_db)
    return {
        CORRECTED.odim_name: (variable.dims, corrected, {**CORRECTED.attributes(), **_STANDARD_NAME}),
        **{f.odim_name: (variable.dims, values, f.attributes()) for f, values in zip(PLANES, planes, strict=True)},
    }
