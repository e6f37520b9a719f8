"""Descriptions of files, for the rules that never look at radar data."""

from meltwatch.radar import Site
from meltwatch.volumes.grouping import ShareInfo, SweepInfo

START_S = 1_734_418_800  # 2024-12-17T07:00Z


def share(tilts_deg, time_s, *, radar="frtra", timing="sweep_start", moments=("RHOHV", "DBZH"), **keywords):
    sweep = {"grid": (360, 120, 240), "checksum": 1, "rhohv_is_raw": False}
    sweep |= {name: keywords.pop(name) for name in sweep if name in keywords}
    checksums = dict.fromkeys(moments, sweep.pop("checksum"))
    sweeps = tuple(SweepInfo(tilt_deg, time_s, 0, checksums=checksums, **sweep) for tilt_deg in tilts_deg)
    return ShareInfo(Site(radar, 48.8, 2.0, 194.0), time_s, timing, sweeps, **keywords)
