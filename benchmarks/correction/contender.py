"""One side of a comparison, on one Py-ART `Radar` in a fresh process: `contender.py WHAT VOLUME.npz OUT`.

It also runs in the environments of pyart-mch and pyrad, so it imports nothing from the benchmarks. WHAT is `meltwatch`
or `peer`, which leave their CPU time in OUT, or `cfradial`, which writes the volume there for pyrad.
"""

import statistics
import sys
import time
from typing import Any

import numpy as np
import pyart

_WARM_FOR_S = 2.0


def build_radar(stored: Any) -> Any:
    rays, ends = stored["rays"], np.cumsum(stored["rays"])
    radar = pyart.testing.make_empty_ppi_radar(stored["range_m"].size, 1, rays.size)
    radar.nrays, radar.time["data"], radar.time["units"] = int(ends[-1]), np.zeros(ends[-1]), str(stored["time_units"])
    radar.sweep_start_ray_index["data"], radar.sweep_end_ray_index["data"] = ends - rays, ends - 1
    radar.range["data"], radar.azimuth["data"] = stored["range_m"], stored["azimuth_deg"]
    radar.fixed_angle["data"], radar.elevation["data"] = stored["elevation_deg"], stored["elevation_deg"].repeat(rays)
    radar.altitude["data"] = stored["altitude_m"]
    radar.instrument_parameters = {f"radar_beam_width_{axis}": {"data": stored["beamwidth_deg"]} for axis in "hv"}
    for name in stored:
        if stored[name].ndim == 2:
            radar.add_field(name, {"data": np.ma.masked_invalid(stored[name])})
    return radar


def run_meltwatch(radar: Any) -> dict[str, Any]:
    """Retrieval and correction together."""
    times_s: list[float] = []
    while sum(times_s[1:]) < _WARM_FOR_S:
        start_s = time.process_time()
        import meltwatch  # the first, cold call pays for its imports too

        meltwatch.correct(radar)
        times_s.append(time.process_time() - start_s)
    return {"cold_s": times_s[0], "cpu_s": statistics.mean(times_s[1:])}


def run_peer(radar: Any, top_m: float) -> dict[str, Any]:
    """The correction alone, given the top. It has no QC, so it is spared the gates that are not precipitation."""
    dbz, rhohv = (radar.fields[name]["data"] for name in ("reflectivity", "cross_correlation_ratio"))
    dbz[np.ma.filled(rhohv < 0.8, False)] = np.ma.masked
    radar.fields = {"reflectivity": radar.fields["reflectivity"]}
    _add_height_over_iso0(radar, top_m)
    start_s = time.process_time()
    _, correction, *_ = pyart.correct.correct_vpr(radar, iso0=top_m, temp_ref="height_over_iso0")
    return {"cpu_s": time.process_time() - start_s, "correction_db": np.ma.filled(correction["data"], 0)}


def _add_height_over_iso0(radar: Any, iso0_m: float) -> None:
    radar.add_field("height_over_iso0", {"data": np.ma.array(radar.gate_altitude["data"] - iso0_m), "units": "m"})


def main(what: str, stored: str, out: str) -> None:
    volume = dict(np.load(stored))
    radar, top_m = build_radar(volume), float(volume["top_m"])
    if what == "cfradial":
        _add_height_over_iso0(radar, top_m)
        pyart.io.write_cfradial(out, radar)
    else:
        np.savez(out, **(run_peer(radar, top_m) if what == "peer" else run_meltwatch(radar)))


if __name__ == "__main__":
    main(*sys.argv[1:])
