from dataclasses import replace

import h5py
import numpy as np
import pytest

from meltwatch.config import RadarSettings
from meltwatch.pipeline import process
from meltwatch.products.corrected_volume import corrected_volume_bytes
from meltwatch.radar import Moment
from tests.daemon import feed
from tests.readers.samples import read_one, saved

pytestmark = pytest.mark.filterwarnings("ignore")

SETTINGS = RadarSettings()


@pytest.fixture(scope="module")
def message():
    return process(feed.volume(), SETTINGS).message


def written(tmp_path, message, *sweeps):
    volume = replace(feed.volume(), sweeps=sweeps or feed.volume().sweeps)
    return saved(tmp_path, corrected_volume_bytes(volume, message, SETTINGS.correction))


def test_xradar_and_pyart_read_the_inputs_gates_corrected(tmp_path, message):
    import pyart
    import xradar

    path = written(tmp_path, message)
    tree, radar = xradar.io.open_odim_datatree(path), pyart.aux_io.read_odim_h5(str(path))
    for index, sweep in enumerate(feed.volume().sweeps[::-1]):
        read = tree[f"sweep_{index}"]
        np.testing.assert_allclose(read["azimuth"], sweep.azimuth_deg, atol=1e-3)
        np.testing.assert_allclose([read["range"], radar.range["data"]], [sweep.range_m] * 2)
        np.testing.assert_allclose(read["DBZH"] - read["VPR_CORRECTION"], sweep.values("DBZH"), atol=0.011)
        np.testing.assert_allclose(radar.get_field(index, "reflectivity_horizontal").filled(np.nan), read["DBZH"], 1e-5)
        assert read["VPR_CORRECTION"].min() < -3
        assert set(np.unique(read["ML_POSITION"])) == {1, 2, 3, 4, 5}
        assert 1 < read["VPR_UNCERTAINTY"].max() < 25.4


def test_no_echo_and_no_data_stay_apart_in_rays_of_any_order(tmp_path, message):
    codes = np.repeat(np.array([[0], [255], [100]], np.uint8), 250, axis=1)
    moments = {"DBZH": Moment(codes, 0.5, -32, missing=(0, 255), no_echo=(0,))}
    sector = replace(feed.volume().sweeps[0], azimuth_deg=np.array([1.0, 0.0, 359.0]), moments=moments)
    path = written(tmp_path, message.model_copy(update={"vpr": None}), sector)
    with h5py.File(path) as file:
        what = file["dataset1/data1/what"].attrs
        assert file["dataset1/data1/data"][:2, 0].tolist() == [what["nodata"], what["undetect"]]
        assert file["how"].attrs["meltwatch_vpr_source"] == b"none"
    (sweep,) = read_one(path).sweeps
    np.testing.assert_allclose(sweep.azimuth_deg, [0, 1, 359], atol=1e-6)
    np.testing.assert_allclose(sweep.values("DBZH")[2], 18, atol=1e-3)


def test_gates_of_varying_length_keep_their_place(tmp_path, message):
    range_m = np.array([50.0, 150, 250, 450, 650])
    moments = {"DBZH": Moment(np.array([[10.0, 11, 12, 13, 14]]))}
    uneven = replace(feed.volume().sweeps[2], azimuth_deg=np.array([5.0]), range_m=range_m, moments=moments)
    (sweep,) = read_one(written(tmp_path, message, uneven)).sweeps
    np.testing.assert_allclose(np.interp(range_m, sweep.range_m, sweep.values("DBZH")[0]), [10, 11, 12, 13, 14], 1e-3)
