import pytest

from benchmarks.correction import accuracy, score
from benchmarks.correction.volumes import RealVolume, read_folder


def before_and_after(folder, label_m):
    real = RealVolume(folder.name, read_folder(folder), label_m)
    message = real.message()
    vpr = message.vpr
    setting = score.Setting(vpr.top_m, vpr.bottom_m, message.radar.altitude_m, vpr.beamwidth_deg)
    added_db = [0.0] * len(real.volume.sweeps), accuracy.corrections_db(real.volume, message)
    return (accuracy.left_db(real.volume, setting, db) for db in added_db)


@pytest.mark.parametrize("case", accuracy.STRATIFORM)
def test_tilts_agree_in_stratiform_rain(radar_dir, case):
    before, after = before_and_after(radar_dir / case, 2600)
    for zone, limit_db in accuracy.LEFT_DB.items():
        assert after[zone] <= limit_db < before[zone]


def test_a_convective_line_gets_no_worse(hard_weather_dir):
    before, after = before_and_after(hard_weather_dir / "us-armor-20080411", 4000)
    assert before.keys() == set(score.ZONES)
    assert max(after[zone] - before[zone] for zone in before) <= accuracy.WORSE_DB
