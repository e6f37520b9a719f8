"""Time meltwatch or pyart-mch on one Py-ART `Radar`, in a fresh process: `contender.py WHO VOLUME.npz`.

It also runs in the peer's environment, so it imports nothing from the benchmarks. The last line printed is JSON.
"""

import json
import statistics
import sys
import time
from typing import Any

import numpy as np
import pyart

_WARM_FOR_S = 3.0


def build_radar(stored: Any) -> Any:
    sweeps, rays, gates = stored["cross_correlation_ratio"].shape
    radar = pyart.testing.make_empty_ppi_radar(gates, rays, sweeps)
    radar.range["data"], radar.azimuth["data"] = stored["range_m"], stored["azimuth_deg"].ravel()
    radar.fixed_angle["data"], radar.elevation["data"] = stored["elevation_deg"], stored["elevation_deg"].repeat(rays)
    radar.altitude["data"] = stored["altitude_m"]
    radar.instrument_parameters = {f"radar_beam_width_{axis}": {"data": stored["beamwidth_deg"]} for axis in "hv"}
    for name in stored:
        if stored[name].ndim == 3:
            radar.add_field(name, {"data": np.ma.masked_invalid(stored[name].reshape(-1, gates))})
    return radar


def time_meltwatch(radar: Any) -> dict[str, float | None]:
    times_s: list[float] = []
    while sum(times_s[1:]) < _WARM_FOR_S:
        start_s = time.process_time()
        import meltwatch  # the first, cold call pays for its imports too

        message = meltwatch.retrieve(radar)
        times_s.append(time.process_time() - start_s)
    return {"cold_s": times_s[0], "warm_s": statistics.mean(times_s[1:]), "flh_m": message.flh_m}


def time_peer(radar: Any, prior_m: float) -> dict[str, float | None]:
    # The peer has no QC of its own, so it is given the paper's thresholds, free of charge.
    rhohv, dbz = (radar.fields[name]["data"] for name in ("cross_correlation_ratio", "reflectivity"))
    rhohv[~np.ma.filled((dbz > 10) & (rhohv > 0.7), False)] = np.ma.masked
    radar.add_field("height_over_iso0", {"data": np.ma.array(radar.gate_altitude["data"] - prior_m)})
    start_s = time.process_time()
    layer, _, _, fitted = pyart.retrieve.melting_layer_mf(
        radar,
        temp_ref="height_over_iso0",
        iso0_field="height_over_iso0",
        rhohv_field_obs="cross_correlation_ratio",
        rhohv_field_theo="theoretical_cross_correlation_ratio",
        ml_field="melting_layer",
        ml_pos_field="melting_layer_height",
    )
    cpu_s = time.process_time() - start_s
    tops_m, tilt_tops_m = (found.fields["melting_layer_height"]["data"][:, 1] for found in (layer, fitted))
    return {"cpu_s": cpu_s, "flh_m": round(float(tops_m.mean())), "tilts": int(np.ma.filled(tilt_tops_m > 0, 0).sum())}


if __name__ == "__main__":
    volume = dict(np.load(sys.argv[2]))
    built = build_radar(volume)
    print(json.dumps(time_peer(built, float(volume["prior_m"])) if sys.argv[1] == "peer" else time_meltwatch(built)))
