"""The `retrieval.shape` of a site: the layer that, seen through the beam, gives the profiles that were measured."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import yaml

from meltwatch.analysis.climatology.series import HEIGHT_M, Column
from meltwatch.analysis.climatology.signature import Signature, measure, median, typical
from meltwatch.radar import Floats
from meltwatch.science.beam import Beam, measured
from meltwatch.science.layer import Layer, profiles
from meltwatch.science.settings import Shape

_SAMPLE = 40  # volumes, spread over the series
_ROUNDS = 8
_MIN_DEPTH = 0.01
_DECIMALS = {"rhohv_outside": 3, "rhohv_min": 3, "dip_position": 2, "zh_peak_db": 1, "zdr_peak_db": 1}


def fit_shape(columns: Sequence[Column], beamwidth_deg: float, altitude_m: float) -> dict[str, float]:
    """The keys of `Shape` that these volumes show. A tilt's beam is as wide as a thin layer, and flattens its peaks."""
    seen = [(column, column.layer_m) for column in columns if column.layer_m]
    measured = _as_shape(typical(np.array([measure(column.values, *layer_m) for column, layer_m in seen])))
    wanted = {key: value for key, value in measured.items() if not math.isnan(value)}
    if not {"rhohv_outside", "rhohv_min"} <= set(wanted):
        return {}
    sample = seen[:: math.ceil(len(seen) / _SAMPLE)]
    beams = {angle: _weights(Beam(angle, beamwidth_deg, altitude_m)) for angle in {c.elevation_deg for c, _ in sample}}

    shape = _allowed(wanted)
    for _ in range(_ROUNDS):
        layers = Shape.model_validate(shape)
        signatures = [_simulated(beams[column.elevation_deg], layers, *layer_m) for column, layer_m in sample]
        got = _as_shape(typical(np.array(signatures)))
        shape = _allowed({key: shape[key] + float(np.nan_to_num(value - got[key])) for key, value in wanted.items()})
    return {key: round(value, _DECIMALS[key]) for key, value in shape.items()}


def snippet(shapes: Mapping[str, Mapping[str, float]]) -> str:
    radars = {radar: {"retrieval": {"shape": dict(shape)}} for radar, shape in shapes.items()}
    return yaml.safe_dump({"radars": radars}, sort_keys=False)


def _as_shape(signature: Signature) -> dict[str, float]:
    outside = median(np.array([signature.rhohv_below, signature.rhohv_above]))
    return {key: outside if key == "rhohv_outside" else getattr(signature, key) for key in _DECIMALS}


def _allowed(shape: Mapping[str, float]) -> dict[str, float]:
    """Within the limits that the configuration sets."""
    limits = Shape.model_json_schema()["properties"]
    kept = {key: float(min(max(value, limits[key]["minimum"]), limits[key]["maximum"])) for key, value in shape.items()}
    return kept | {"rhohv_min": min(kept["rhohv_min"], kept["rhohv_outside"] - _MIN_DEPTH)}


def _weights(beam: Beam) -> Floats:
    """[height, level], NaN under the antenna."""
    range_m = np.geomspace(1, 500_000, 4000)
    step_m = HEIGHT_M[1] - HEIGHT_M[0]
    edges_m = np.interp(np.append(HEIGHT_M, HEIGHT_M[-1] + step_m) - step_m / 2, beam.height_m(range_m), range_m)
    return np.where((beam.altitude_m < HEIGHT_M)[:, None], beam.weights(edges_m), np.nan)


def _simulated(weights: Floats, shape: Shape, bottom_m: float, top_m: float) -> Signature:
    rhohv, zh_db, zdr_db = profiles(np.array([Layer.typical(top_m, top_m - bottom_m, shape)]))
    zh, zv = 10 ** (zh_db.astype(float) / 10), 10 ** ((zh_db - zdr_db).astype(float) / 10)
    seen = measured(weights, rhohv, zh, zv)[:, 0]
    seen_h_db, seen_v_db = 10 * np.log10(seen[1:])
    return measure(np.array([seen_h_db, seen_h_db - seen_v_db, np.zeros_like(seen_h_db), seen[0]]), bottom_m, top_m)
