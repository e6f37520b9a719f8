"""A Py-ART `Radar` or an xradar `DataTree` with the correction's fields added. The original is left as it is."""

import copy
from typing import Any

import numpy as np

from meltwatch.products.correction_fields import CORRECTED, PLANES, provenance
from meltwatch.radar import Floats, Sweep
from meltwatch.readers.radar.common.cf_sweeps import Declared
from meltwatch.readers.radar.common.field_names import choose_described
from meltwatch.readers.radar.common.pyart_radar import declared_sweeps
from meltwatch.readers.radar.common.xradar_tree import declared_sweep
from meltwatch.readers.scalars import number
from meltwatch.science.correction.gates import Planes
from meltwatch.vpr import Correction

_STANDARD_NAME = {"standard_name": "corrected_equivalent_reflectivity_factor"}
_FILL_VALUE = -9999.0  # Py-ART's


def corrected_object(source: Any, correction: Correction) -> Any:
    return (_radar if hasattr(source, "fields") else _tree)(source, correction)


def _planes(shape: tuple[int, int], sweeps: list[tuple[slice, Declared]], correction: Correction) -> Planes:
    """Rays that belong to no PPI are left as they are."""
    planes, covered = Planes.empty(shape), np.zeros(shape[0], np.bool_)
    for span, declared in sweeps:
        for elevation_deg, range_m, rays in declared.pieces():
            geometry = elevation_deg, declared.azimuth_deg[rays], np.nan_to_num(range_m)
            rows = rays + (span.start or 0)
            if rows[-1] - rows[0] == rows.size - 1:  # then they can be written in place
                correction.planes(*geometry, out=planes.of_rays(slice(rows[0], rows[-1] + 1)))
            else:
                planes.put_rays(rows, correction.planes(*geometry))
            covered[rows] = True
    planes.leave_untouched(~covered)
    return planes


def _radar(source: Any, correction: Correction) -> Any:
    measured = _reflectivity_field(source.fields)
    planes = _planes(np.shape(measured["data"]), declared_sweeps(source), correction)
    added = {CORRECTED.pyart_name: {**CORRECTED.attributes(), **_STANDARD_NAME, "_FillValue": _FILL_VALUE}}
    added[CORRECTED.pyart_name]["data"] = _sum(measured, planes.correction_db)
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


def _reflectivity_field(fields: dict[str, Any]) -> dict[str, Any]:
    """Other corrections already in `corrected_reflectivity` are kept. One for the profile is taken out again."""
    if (field := fields.get(CORRECTED.pyart_name)) is None:
        return dict(fields[choose_described(fields)["DBZH"].name])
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
    for node in (node for node in tree.children.values() if "range" in node.variables):
        declared = declared_sweep(node.variables, source.attrs)
        if choice := choose_described(declared.fields).get("DBZH"):
            added = _variables(node.variables[choice.name], choice.name, declared, correction)
            node.dataset = node.to_dataset(inherit=False).assign(added)
    return tree


def _variables(variable: Any, name: str, declared: Declared, correction: Correction) -> dict[str, Any]:
    variable = variable.transpose(..., "range")
    planes = _planes(variable.shape, [(slice(None), declared)], correction)
    moment = declared.load(name, slice(None), slice(None))
    dbz = Sweep(0, declared.azimuth_deg, declared.range_m, correction.message.time, {"DBZH": moment}).values("DBZH")
    if (moment.gain, moment.offset) == (1, 0):
        # xradar leaves "no echo" in as a very low number, which a correction must not turn into drizzle.
        corrected = np.where(np.isnan(dbz), variable.values, variable.values + planes.correction_db)
    else:  # the tree was opened without decoding
        corrected = dbz + planes.correction_db
    return {
        CORRECTED.odim_name: (variable.dims, corrected, {**CORRECTED.attributes(), **_STANDARD_NAME}),
        **{f.odim_name: (variable.dims, values, f.attributes()) for f, values in zip(PLANES, planes, strict=True)},
    }
