"""TEMP and AMDAR, encoded by ecCodes with the WMO's templates."""

import sys
from datetime import timedelta

import pytest

from meltwatch.analysis.evaluation.references import read_references
from meltwatch.readers.limits import RefusedError
from meltwatch.readers.soundings import air, bufr
from tests.readers.soundings import made_up
from tests.readers.soundings.made_up import HEIGHTS_M, LAUNCH, read

eccodes = pytest.importorskip("eccodes")


def encoded(category, template, factors, values, *, subsets=1, compressed=False):
    handle = eccodes.codes_bufr_new_from_samples("BUFR4")
    for key, value in {"dataCategory": category, "numberOfSubsets": subsets, "compressedData": int(compressed)}.items():
        eccodes.codes_set(handle, key, value)
    for kind, counts in factors.items():
        eccodes.codes_set_array(handle, f"input{kind}DelayedDescriptorReplicationFactor", counts)
    eccodes.codes_set_array(handle, "unexpandedDescriptors", template)
    for key, value in values.items():
        if isinstance(value, list):
            eccodes.codes_set_array(handle, key, [one if isinstance(one, str) else float(one) for one in value])
        else:
            eccodes.codes_set(handle, key, value)
    eccodes.codes_set(handle, "pack", 1)
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message


def launch(count=1, **changed):
    values = {"year": 2024, "month": 12, "day": 16, "hour": 23, "minute": 15, "latitude": 48.77, "longitude": 2.01}
    return {key: [value] * count for key, value in values.items()} | changed


def measured(heights_m):
    kelvin = [made_up.temperature_c(z) + 273.15 for z in heights_m]
    return {"airTemperature": kelvin, "dewpointTemperature": [one - 5 for one in kelvin]}


def pascals(heights_m):
    return [made_up.pressure_hpa(z) * 100 for z in heights_m]


def temp(heights_m=HEIGHTS_M, *, subsets=1, timed=True, placed=True):
    """With a level of wind shear, which has a time and a pressure too."""
    values = launch(subsets, latitude=[48.77 - 3 * n for n in range(subsets)], timeSignificance=[18] * subsets)
    values |= measured(heights_m * subsets) | {"pressure": [*pascals(heights_m), 25_000] * subsets}
    values |= {"timePeriod": [*((z - 168) / 4 for z in heights_m), 3000] * subsets} if timed else {}
    values |= {"nonCoordinateGeopotentialHeight": list(heights_m * subsets)} if placed else {}
    return encoded(2, [309052], {"Extended": [len(heights_m)] * subsets, "": [1] * subsets}, values, subsets=subsets)


def old_temp(**changed):
    values = launch() | measured(HEIGHTS_M) | {"pressure": pascals(HEIGHTS_M)} | changed
    return encoded(2, [309007], {"": [len(HEIGHTS_M)]}, values)


def amdar(heights_m, name="EU0123", *, compressed=False, gnss=False):
    count = len(heights_m)
    values = launch(count, minute=[15 + HEIGHTS_M.index(z) for z in heights_m])
    values |= {"flightLevel": [air.standard_height_m(made_up.pressure_hpa(z)) for z in heights_m]}
    values |= {"globalNavigationSatelliteSystemAltitude": list(heights_m)} if gnss else {}
    values |= {"airTemperature": measured(heights_m)["airTemperature"]}
    values |= {"mixingRatio": [made_up.mixing_ratio(z) for z in heights_m]}
    ranks = range(1, 2 if compressed else count + 1)
    values |= {f"#{rank}#aircraftRegistrationNumberOrOtherIdentification": name for rank in ranks}
    absent = {"Short": [0] * 6 * len(ranks), "": [0] * 2 * len(ranks)}
    return encoded(4, [311010], absent, values, subsets=count, compressed=compressed)


def test_each_kind_of_message(tmp_path):
    """One run, since each starts a process."""
    climb = timedelta(seconds=(2600 - 168) / 5)
    surface = {"verticalSoundingSignificance": [64] + [4] * 8, "heightOfStation": 168}
    cases = {
        "timed": (b"\1\r\r\n123\r\r\nIUSD01 LFPW 170000\r\r\n" + temp() + b"\r\r\n\3", climb * 5 / 4),
        "in two parts": (
            temp(HEIGHTS_M[::4], timed=False) + temp(HEIGHTS_M[1:-1], timed=False, placed=False),
            climb,
        ),
        "geopotential": (old_temp(nonCoordinateGeopotential=[z * 9.80665 for z in HEIGHTS_M], day=17), timedelta(1)),
        "only the ground's height": (old_temp(**surface, day=18), timedelta(2)),
        "satellite altitudes": (amdar(HEIGHTS_M, gnss=True, compressed=True), timedelta(minutes=4.4)),
    }
    for name, (content, _) in cases.items():
        (tmp_path / name).write_bytes(content)
    points = read_references(tmp_path).points
    delays_s = sorted(delay.total_seconds() for _, delay in cases.values())
    assert [(point.time - LAUNCH).total_seconds() for point in points] == pytest.approx(delays_s, abs=3)
    for point in points:
        assert (point.height_m, point.wet_bulb_height_m) == pytest.approx((2600, made_up.WET_BULB_ZERO_M), abs=15)
        assert (point.position_deg, point.from_pressure_altitude) == ((48.77, 2.01), False)


def test_each_subset_keeps_its_own_levels():
    first, second = bufr.read(temp(subsets=2)).reports
    assert (first.levels[0].position_deg, second.levels[0].position_deg) == ((48.77, 2.01), (45.77, 2.01))
    assert [level.pressure_hpa * 100 for level in second.levels] == pytest.approx(pascals(HEIGHTS_M), abs=5)


def test_a_flight_is_joined_across_bulletins_and_a_bad_message_costs_only_itself(tmp_path):
    unknown = bytearray(temp())
    unknown[unknown.index(b"\xc9\x34") + 1] = 250  # template 3 09 250, which no table has
    (tmp_path / "1").write_bytes(amdar(HEIGHTS_M[:5]) + amdar(HEIGHTS_M[:3], "EU0456"))
    (tmp_path / "2").write_bytes(unknown + amdar(HEIGHTS_M[5:], compressed=True) + temp()[:-20])
    problems = []
    found = read_references(tmp_path, on_problem=problems.append)
    assert [problem.cause.partition(":")[0] for problem in problems] == ["message 1", "truncated"]
    (point,) = found.points
    assert (point.from_pressure_altitude, found.profiles_without_crossing) == (True, 1)
    assert point.height_m == pytest.approx(2600 + 8.4 * (1013.25 - 1005), abs=10)


def test_other_bufr_is_named_for_what_it_is(tmp_path):
    problems = []
    read(tmp_path, encoded(0, [12101], {}, {"airTemperature": 280.0}), on_problem=problems.append)
    assert "BUFR, but with no temperatures from a radiosonde" in problems[0].cause


def test_bufr_without_its_extra(monkeypatch):
    message = temp()
    monkeypatch.setitem(sys.modules, "eccodes", None)
    with pytest.raises(RefusedError, match=r"meltwatch\[grib\]"):
        bufr.read(message)
