"""`meltwatch correct` as a process."""

import subprocess
from dataclasses import replace

import numpy as np

from meltwatch.radar import Moment
from meltwatch.simulation.scene import Scene
from tests.daemon.feed import deliver, odim, only, pam, volume
from tests.daemon.harness import MELTWATCH
from tests.readers.samples import read_one


def correct(*arguments):
    done = subprocess.run([MELTWATCH, "correct", *arguments], capture_output=True, text=True, timeout=120)
    assert "Traceback" not in done.stderr
    return done


def test_each_volume_gets_a_file_and_bad_ones_are_named(tmp_path):
    dry = Scene(coverage=0.0)
    deliver(tmp_path, [*pam(volume(0)), odim(volume(1, scene=dry)), odim(volume(0, scene=dry, radar="frabb"))])
    deliver(tmp_path, [("broken.h5", b"not radar data"), odim(only(volume(0, radar="frbor"), "RHOHV"))])
    out = tmp_path / "out"
    (out / "frtra_20241217T070500Z_vpr.h5").parent.mkdir()
    (out / "frtra_20241217T070500Z_vpr.h5").write_text("from an earlier run")

    done = correct(tmp_path, "-o", out)

    assert done.returncode == 1
    assert dict(line.removeprefix(f"{out}/").split("  ") for line in done.stdout.splitlines()) == {
        "frabb_20241217T070000Z_vpr.h5": "left unchanged, as no profile is known",
        "frtra_20241217T070000Z_vpr.h5": "corrected with a fitted profile",
        "frtra_20241217T070500Z_vpr.h5": "corrected with a carried profile",
    }
    broken, no_reflectivity = done.stderr.splitlines()
    assert "broken.h5" in broken
    assert "frbor" in no_reflectivity
    assert "no reflectivity" in no_reflectivity
    assert [len(read_one(path).sweeps) for path in out.iterdir()] == [3, 3, 3]


def test_reflectivity_is_kept_where_there_is_no_rhohv(tmp_path):
    whole = volume()
    near = (
        replace(s, range_m=s.range_m[:200], moments={"RHOHV": Moment(s.values("RHOHV")[:, :200])})
        for s in whole.sweeps[:2]
    )
    deliver(tmp_path / "in", [odim(only(whole, "DBZH"), "z-"), odim(replace(whole, sweeps=tuple(near)), "r-")])
    assert correct(tmp_path / "in", "-o", tmp_path / "new" / "out").returncode == 0
    (path,) = (tmp_path / "new" / "out").iterdir()
    sweeps = read_one(path).sweeps
    assert [(sweep.elevation_deg, sweep.range_m.size) for sweep in sweeps] == [(2.5, 250), (4.5, 250), (9.0, 250)]
    assert np.nanmean(sweeps[1].values("DBZH") - whole.sweeps[1].values("DBZH"), axis=0).min() < -3


def test_an_output_that_is_no_folder_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    done = correct(tmp_path, "-o", tmp_path / "file")
    assert (done.returncode, "is not a folder" in done.stderr) == (2, True)
