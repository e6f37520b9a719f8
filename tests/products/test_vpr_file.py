from fnmatch import fnmatch

import numpy as np
import pytest

from meltwatch.message import Message
from meltwatch.products.vpr_file import vpr_file_bytes, vpr_file_name, vpr_file_names
from tests.readers.samples import NOON, TRAPPES, saved

pytestmark = pytest.mark.filterwarnings("ignore")

SECTORS = [
    {"azimuth_from_deg": start, "azimuth_to_deg": end, "flh_m": top, "bbt_m": None, "flh_sigma_m": 70}
    for start, end, top in ((315, 45, 1000), (90, 180, 1400))
]


def message(**fields):
    return Message(radar=vars(TRAPPES), time=NOON, **{"status": "detected", **fields})


def estimate(source, thickness_m):
    return {"flh_m": 1230, "bbt_m": thickness_m, "flh_sigma_m": 40, "source": source, "age_s": 0}


def read_back(directory, message):
    import pyart

    radar = pyart.io.read_cfradial(str(saved(directory, vpr_file_bytes(message))))
    heights_m = radar.fields["melting_layer_height"]["data"]
    assert not np.ma.is_masked(heights_m)
    return radar, heights_m[:, 0], heights_m[:, 1]


def test_the_mean_is_the_estimate_and_the_rays_keep_the_slope(tmp_path):
    sent = message(flh_m=1260, bbt_m=500, best_estimate=estimate("radar", 620), sectors=SECTORS)
    radar, bottom, top = read_back(tmp_path, sent)
    assert (top.mean(), bottom.mean()) == pytest.approx((1230, 610))
    assert list(top[[0, 350, 100, 200]]) == [1030, 1030, 1430, 1230]
    assert (list(radar.range["data"]), radar.scan_type, radar.altitude["data"][0]) == ([0, 1], "ppi", 194)
    assert radar.time["units"] == "seconds since 2024-12-17T12:00:00Z"


def test_the_detection_serves_without_an_estimate(tmp_path):
    _, bottom, top = read_back(tmp_path, message(flh_m=1260, bbt_m=400))
    assert (set(bottom), set(top)) == ({860}, {1260})


def test_a_model_height_gets_a_thickness_that_is_marked_as_assumed(tmp_path):
    radar, bottom, _ = read_back(tmp_path, message(status="insufficient_data", best_estimate=estimate("model", None)))
    assert set(bottom) == {730}
    assert (radar.metadata["height_source"], radar.metadata["thickness_source"]) == ("model", "assumed")


def test_no_height_no_file():
    assert vpr_file_bytes(message(status="no_melting_layer")) is None


def test_the_name_is_what_pyrad_searches_for():
    assert fnmatch(vpr_file_name(message()), "frtra/2024-12-17/melting_layer/SAVE_ML/20241217120000*ml_h.nc")


@pytest.mark.parametrize(
    ("file_name", "times"),
    [
        ("ukdud_pvol_202412171200.h5", {"120000"}),
        ("cor-main241217120003.RAW2049", {"120000", "120003"}),
        ("MLA243521205U.001.nc", {"120500"}),
        ("2024-12-17--115958.mvol", {"115900", "115958"}),
        ("2024121712000700dBZ.vol", {"120000", "120007"}),
        ("KLBB20241217_120001_V06", {"120000", "120001"}),
        ("bdap_07291_20241216120000_volume.h5", set()),
    ],
)
def test_there_is_a_name_for_each_time_that_pyrad_may_read_from_the_radar_file(file_name, times):
    sent = message(inputs=[file_name]).model_copy(update={"time": NOON.replace(second=5)})
    names = vpr_file_names(sent)
    assert names[0] == vpr_file_name(sent)
    assert set(names) == {
        f"frtra/{folder}/20241217{time}_saveml_meltwatch_ml_h.nc"
        for folder in ("all", "2024-12-17/melting_layer/SAVE_ML")
        for time in {*times, "120005"}
    }
