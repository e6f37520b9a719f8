import subprocess
import sys

import pytest

import meltwatch
from tests.daemon import feed


@pytest.fixture
def files(tmp_path):
    return feed.deliver(tmp_path / "in", feed.pam(feed.volume()))


def test_paths_in_any_form_give_one_message(files):
    message = meltwatch.retrieve(files)
    assert isinstance(message, meltwatch.Message)
    assert (message.radar.id, message.time, len(message.inputs)) == ("frtra", feed.START, 3)
    assert message.flh_m == message.best_estimate.flh_m == pytest.approx(feed.FLH_M, abs=60)
    for source in (files[0].parent, str(files[0].parent), map(str, files[::-1])):
        assert meltwatch.retrieve(source) == message


def test_configuration_and_method(files, tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text("retrieval: {method: paper}\nradars: {frtra: {altitude_m: 300}}")
    message = meltwatch.retrieve(files, config=config)
    assert (message.fit.method, message.radar.altitude_m) == ("paper", 300)
    assert meltwatch.retrieve(files, config=config, method="robust").fit.method == "robust"
    with pytest.raises(meltwatch.UsageError, match="'robust' or 'paper'"):
        meltwatch.retrieve(files, method="best")


def test_a_changed_variable_counts_from_the_next_call(files, monkeypatch):
    assert meltwatch.retrieve(files).fit.method == "robust"
    monkeypatch.setenv("MELTWATCH_RETRIEVAL__METHOD", "paper")
    assert meltwatch.retrieve(files).fit.method == "paper"


def test_bad_sources_are_named_with_the_cause(files, tmp_path):
    (tmp_path / "empty.h5").touch()
    no_rhohv = feed.deliver(tmp_path / "z", [feed.odim(feed.only(feed.volume(), "DBZH"))])
    next_hour = feed.deliver(tmp_path / "later", feed.pam(feed.volume(12)))
    other_radar = feed.deliver(tmp_path / "other", [feed.odim(feed.volume(radar="frabb"))])
    for source, error in [
        (tmp_path / "absent", "absent: no such file"),
        ([*files, tmp_path / "empty.h5"], "empty.h5: the file is empty"),
        (no_rhohv, f"{no_rhohv[0].name}: no RHOHV"),
        (files + next_hour, "more than one volume"),
        (files + other_radar, "more than one volume"),
        ([], "list object: should hold the paths"),
        (42, "int object: neither a Py-ART Radar"),
    ]:
        with pytest.raises(meltwatch.InputError, match=error):
            meltwatch.retrieve(source)


def test_radar_without_rhohv_is_refused():
    import pyart

    with pytest.raises(meltwatch.InputError, match="no RHOHV"):
        meltwatch.retrieve(pyart.testing.make_target_radar())


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import meltwatch.cli", {"numpy", "pydantic", "rich"}),
        ("import meltwatch; meltwatch.retrieve(sys.argv[1])", {"pyart", "xarray", "scipy", "matplotlib"}),
    ],
)
def test_heavy_libraries_are_imported_only_when_needed(files, code, unwanted):
    command = [sys.executable, "-c", f"import sys; {code}; print(*sys.modules)", files[0].parent]
    imported = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "meltwatch" in imported
    assert not imported & unwanted


def test_public_names():
    assert meltwatch.__all__ == ["InputError", "Message", "UsageError", "correct", "lookup", "retrieve"]
    assert all(callable(getattr(meltwatch, name)) for name in meltwatch.__all__)
