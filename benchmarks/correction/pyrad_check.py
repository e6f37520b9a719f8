"""pyrad's own VPR step on the daemon's files, set up as docs/vpr-file.md says: `make pyrad-test`.

pyrad gets each volume under its original name, with a model height that is far off. It passes if its profile starts
from the message's height all the same, and if it finds its own earlier profile.
"""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from benchmarks.correction.peer import CONTENDER, PYART_MCH_ENVIRONMENT
from benchmarks.correction.volumes import on_one_range_axis, read_folder, store
from benchmarks.real_cases import RADAR_DIR
from benchmarks.report import Row, print_rows
from meltwatch import Message
from meltwatch.simulation.pam_writer import write_pam
from tests.daemon import feed
from tests.daemon.harness import Daemon

PYRAD_BIN = Path(__file__).resolve().parents[2] / ".venv-pyrad" / "bin"

_WRONG_ISO0_M = 300.0
_MOST_TILTS = 4  # pyrad takes seconds for each

# How each radar's file names spell the time. pyrad needs two tilts.
_REAL = {
    "ch-albis-20210713": "%y%j%H%M",
    "ch-mals-20191021": "%Y%m%d%H%M%S",
    "co-corozal-20131125": "%y%m%d%H%M%S",
    "uk-chenies-20201003": "%Y%m%d%H%M",
    "uk-dudwick-20201003": "%Y%m%d%H%M",
}


class Series(NamedTuple):
    name: str
    folders: list[Path]  # one for each volume
    time_format: str


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        cycles = [write_pam(feed.volume(cycle), root / f"cycle{cycle}")[0].parent for cycle in range(2)]
        series = [Series("simulated Trappes", cycles, "%Y%m%d%H%M%S")]
        series += [Series(case, [RADAR_DIR / case], form) for case, form in _REAL.items() if RADAR_DIR.is_dir()]
        rows = [row for number, one in enumerate(series) for row in _check(one, root / str(number))]
    print_rows(rows)
    return int(not all(row.met for row in rows))


def _check(series: Series, root: Path) -> list[Row]:
    messages = _publish(series, root)
    for folder, message in zip(series.folders, messages, strict=True):
        _convert(folder, message, root)
    log = _run_pyrad(series, messages, root)
    infos = sorted(root.glob("pyrad/*/*/VPR/INFO/*.csv"))
    if len(infos) != len(messages):
        print(log, file=sys.stderr)
        return [Row(series.name, f"pyrad made {len(infos)} of {len(messages)} profiles", "all", False)]
    rows = []
    for info, message in zip(infos, messages, strict=True):
        used_m = float(next(csv.DictReader(info.read_text().splitlines()))["ml_top_ref"])
        ours_m = message.best_estimate.flh_m if message.best_estimate else float("nan")
        name = f"{series.name}: pyrad's top at {info.name[8:14]}, for our volume of {message.time:%H%M%S}"
        rows.append(Row(name, f"{used_m:.0f} m", f"{ours_m} m", abs(used_m - ours_m) < 1))
    if messages[1:]:
        recalled = log.count("with previously retrieved VPR")
        rows.append(Row.at_least(f"{series.name}: earlier profiles that pyrad read back", recalled, len(messages) - 1))
    return rows


def _publish(series: Series, root: Path) -> list[Message]:
    """The message of each volume's first file, whose name pyrad goes by."""
    with Daemon(root, spool={"vpr_files": True}, volume={"timeout_s": 8}) as daemon:
        for folder in series.folders:
            shutil.copytree(folder, daemon.input, dirs_exist_ok=True)
        daemon.start()

        def message_of(name: str) -> Message:
            found = daemon.wait(lambda: [m for m in daemon.messages() if name in m["inputs"]], f"a message of {name}")
            return Message.model_validate(found[-1])

        return [message_of(_first_name(folder)) for folder in series.folders]


def _first_name(folder: Path) -> str:
    return min(path.name for path in folder.iterdir())


def _convert(folder: Path, message: Message, root: Path) -> None:
    """To CfRadial, which can carry the `height_over_iso0` field that pyrad needs."""
    volume = on_one_range_axis(read_folder(folder))
    store(replace(volume, sweeps=volume.sweeps[:_MOST_TILTS]), _WRONG_ISO0_M, root / "volume.npz")
    path = root / "data" / f"{message.time:%Y-%m-%d}" / f"{_first_name(folder)}.vol.nc"
    path.parent.mkdir(parents=True, exist_ok=True)
    _python("-P", CONTENDER, "cfradial", root / "volume.npz", path)


def _run_pyrad(series: Series, messages: list[Message], root: Path) -> str:
    for name, settings in _configuration(series, messages[0].radar.id, root).items():
        (root / f"{name}.yml").write_text(yaml.safe_dump(settings))
    start, end = messages[0].time - timedelta(minutes=15), messages[-1].time + timedelta(minutes=15)
    times = ("--starttime", f"{start:%Y%m%d%H%M%S}", "--endtime", f"{end:%Y%m%d%H%M%S}")
    return _python(PYRAD_BIN / "main_process_data.py", "main.yml", "--cfgpath", f"{root}/", *times)


def _configuration(series: Series, radar: str, root: Path) -> dict[str, dict[str, Any]]:
    files = f"D{{%Y-%m-%d}}-F{{{series.time_format}}}"
    vpr = {
        "type": "VPR",
        "datatype": [f"CFRADIAL:dBZ,{files}", f"CFRADIAL:H_ISO0,{files}"],
        "use_ml": 1,
        "ml_datatype": f"CFRADIALPYRAD:ml_h,{root}/spool/vpr/{radar},all",
        "filter_params": 1,
        "filter_vpr_memory_max": 15.0,
        "vpr_theo_datatype": "CSV:VPR,VPR,THEO",
        "h_res": 10.0,  # with the next two, a coarse search: pyrad's own profile is not what is tested
        "ml_peak_step": 2.5,
        "dr_step": 4.5,
        "angle_max": 10.0,
        "products": {"INFO": {"type": "WRITE_VPR_INFO"}, "THEO": {"type": "WRITE_VPR_THEO_PARAMS"}},
    }
    return {
        "main": {
            "name": "own",
            "imgformat": "png",
            "datapath": f"{root}/data/",
            "configpath": f"{root}/",
            "saveimgbasepath": f"{root}/pyrad/",
            "loadbasepath": f"{root}/pyrad/",
            "loadname": "own",
            "locationConfigFile": "location.yml",
            "productConfigFile": "products.yml",
        },
        "location": {"ScanList": ["vol"], "ScanPeriod": 5.0, "path_convention": "ODIM", "RadarName": radar},
        "products": {"dataSetList": ["l0:VPR"], "VPR": vpr},
    }


def _python(*arguments: str | Path) -> str:
    done = subprocess.run(
        [PYRAD_BIN / "python", *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | PYART_MCH_ENVIRONMENT,
    )
    if done.returncode:
        print(done.stdout, file=sys.stderr)
    return done.stdout


if __name__ == "__main__":
    sys.exit(main())
