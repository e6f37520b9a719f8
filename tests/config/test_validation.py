import codecs
import os
from pathlib import Path

import pytest

from meltwatch.cli import main
from meltwatch.config import Config, load_config
from meltwatch.errors import UsageError

SHIPPED = Path(__file__).parents[2] / "config.yaml"
TEXT = "# Trappes, isotherme 0 °C\ninput:\n  directory: données\nhttp:\n  port: 9500  # à vérifier\n"


@pytest.fixture(autouse=True)
def _clean_environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith("MELTWATCH_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def load(tmp_path):
    def saved_and_loaded(content):
        (tmp_path / "config.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config(tmp_path / "config.yaml")

    return saved_and_loaded


SAVED = {
    "utf-8": TEXT.encode(),
    "bom": TEXT.encode("utf-8-sig"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "notepad-unicode": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16-without-bom": TEXT.encode("utf-16-le"),
    "utf-32": TEXT.encode("utf-32"),
    "latin-1": TEXT.encode("latin-1"),
    "latin-1-comments-in-utf-8": "# réglé\n".encode("latin-1") + TEXT.encode(),
    "no-break-spaces": TEXT.replace("  ", "\xa0\xa0").encode(),
    "trailing-tabs-and-ctrl-z": TEXT.replace("\n", "\t\n").encode() + b"\x1a",
}


@pytest.mark.parametrize("kind", SAVED)
def test_files_as_people_save_them(load, tmp_path, kind):
    config = load(SAVED[kind])
    assert (config.input.directory, config.http.port) == (tmp_path / "données", 9500)


@pytest.mark.parametrize("text", ["", "# nothing yet\n", "---\n", "input:\nradars:\nqc:\n  rhohv:\n"])
def test_every_key_is_optional(load, text):
    config = load(text)
    assert (config.http, config.qc, config.radars) == (Config().http, Config().qc, {})


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("http:\n  prot: 1", "line 2: http.prot: unknown key; did you mean port?"),
        ("\n\nInput: {}", "line 3: Input: unknown key; did you mean input?"),
        ("volume:\n  timeout: 9", "line 2: volume.timeout: unknown key; did you mean timeout_s?"),
        ("radars:\n  a:\n    zdr_bias: 1", "line 3: radars.a.zdr_bias: unknown key; did you mean zdr_bias_db?"),
        ("http:\nport: 1", "line 2: port: unknown key; it belongs under http"),
        ("qc:\n  zdr_bias_db: 1", "line 2: qc.zdr_bias_db: unknown key; it belongs under radars.<id>"),
        ("http:\n  xyz: 1", "line 2: http.xyz: unknown key; the keys here are host, port"),
        ("http:\n  port: 70000", "line 2: http.port: should be less than or equal to 65535, not '70000'"),
        ("http:\n  port:", "line 2: http.port: needs a value"),
        ("http: 9464", "line 1: http: should be a section"),
        (
            "qc:\n  min_dbz: 7,5",
            "line 2: qc.min_dbz: should be a valid number, not '7,5' (write decimals with a point)",
        ),
        ("qc:\n  min_dbz: nan", "line 2: qc.min_dbz: should be a finite number"),
        ("input:\n  ignore: '*.md5'", "line 2: input.ignore: should be a list"),
        ("input:\n  directory: ''", "line 2: input.directory: should be the name of a folder"),
        ("retrieval:\n  method: best", "line 2: retrieval.method: should be 'robust' or 'paper', not 'best'"),
        ("http:\n  port: 1\n  port: 2", "line 3: http.port: given twice; the first is at"),
        ("http:\n\tport: 1", "line 2: not valid YAML: indent with spaces, not tabs"),
        ("http:\n  host: 'open\n  port: 1", "from line 2"),
        ("just words", "line 1: expected sections"),
        ("http: {}\nhost: \x07", "line 2: not YAML"),
        ("a: &a [*a]", "nested too deeply"),
        ("input: {directory: x}\nspool:\n  directory: x", "line 3: spool.directory: must not be the same folder"),
        ("input:\n  directory: var/spool/messages/in", "line 2: input.directory: must not lie in"),
        (
            "retrieval: {min_flh_m: 3000}\nradars:\n  a:\n    retrieval: {max_flh_m: 3100}",
            "line 4: radars.a.retrieval: max_flh_m must be at least 500 m above min_flh_m",
        ),
    ],
)
def test_a_mistake_names_the_line_and_the_key(load, tmp_path, text, error):
    with pytest.raises(UsageError) as caught:
        load(text)
    assert str(caught.value).startswith(str(tmp_path / "config.yaml"))
    assert error in str(caught.value)


def test_all_mistakes_are_listed_once_with_true_lines_in_utf_16(load):
    text = "http:\r\n  port: x\r\nqc:\r\n  min_dbz: y\r\nradars:\r\n  a:\r\n  b:\r\n"
    with pytest.raises(UsageError, match=r"^[^\n]*line 2: http.port[^\n]*\n[^\n]*line 4: qc.min_dbz[^\n]*$"):
        load(text.encode("utf-16"))


def test_a_radar_overrides_key_by_key(load):
    config = load(
        "qc: {min_dbz: 5, min_snr_db: 7, rhohv: {weight: 0.5}}\n"
        "radars:\n"
        "  frtra: &tuned {zdr_bias_db: -0.08, qc: {min_dbz: 10, rhohv: {other: 0.6}}}\n"
        "  no: {<<: *tuned, zdr_bias_db: 1}\n"
    )

    own, unlisted = config.for_radar("frtra"), config.for_radar("other")
    assert (own.zdr_bias_db, own.qc.min_dbz, own.qc.min_snr_db) == (-0.08, 10, 7)
    assert (own.qc.rhohv.other, own.qc.rhohv.weight, own.qc.rhohv.weather) == (0.6, 0.5, Config().qc.rhohv.weather)
    assert (unlisted.zdr_bias_db, unlisted.qc) == (0, config.qc)
    assert (config.for_radar("no").zdr_bias_db, config.for_radar("no").qc) == (1, own.qc)


def test_a_radar_keeps_its_leading_zero(load):
    assert load("radars:\n  01234: {zdr_bias_db: 1}").for_radar("01234").zdr_bias_db == 1


def test_variables_override_the_file(load, monkeypatch):
    monkeypatch.setenv("MELTWATCH_HTTP__PORT", "9600")
    monkeypatch.setenv("MELTWATCH_RADARS__ALBIS__QC__MIN_DBZ", "3")
    monkeypatch.setenv("MELTWATCH_INPUT__IGNORE", "['*.md5', '.*']")
    monkeypatch.setenv("MELTWATCH_MODEL__DIRECTORY", "")
    monkeypatch.setenv("MELTWATCH_PORT", "tcp://10.0.0.1:9464")  # as Kubernetes sets it

    config = load("http: {host: 0.0.0.0, port: 1}\nmodel: {directory: m}\nradars: {Albis: {zdr_bias_db: 1}}")

    assert (config.http.host, config.http.port, config.model.directory) == ("0.0.0.0", 9600, None)
    assert (config.for_radar("Albis").qc.min_dbz, config.for_radar("Albis").zdr_bias_db) == (3, 1)
    assert config.input.ignore == ("*.md5", ".*")


def test_a_variable_reaches_a_radar_with_capitals_that_the_file_does_not_list(monkeypatch):
    monkeypatch.setenv("MELTWATCH_RADARS__KTLX__ZDR_BIAS_DB", "0.5")
    assert load_config().for_radar("KTLX").zdr_bias_db == 0.5


def test_one_radar_cannot_be_listed_in_two_spellings(load):
    with pytest.raises(UsageError, match=r"line 3: radars\.KTLX: given twice"):
        load("radars:\n  ktlx: {}\n  KTLX: {}")


@pytest.mark.parametrize(("name", "error"), [("HTTP__PORT", "should be a valid integer"), ("HTTP__PROT", "mean port")])
def test_a_wrong_variable_is_named(monkeypatch, name, error):
    monkeypatch.setenv(f"MELTWATCH_{name}", "x")
    with pytest.raises(UsageError, match=f"^MELTWATCH_{name}: .*{error}"):
        load_config()


def test_paths_start_from_the_file_and_those_of_variables_from_the_working_folder(load, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    monkeypatch.setenv("MELTWATCH_STATE__DIRECTORY", "state")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))

    config = load("input: {directory: ../in}\nmodel: {directory: ~/model}\narchive: {directory: /srv/profiles}")

    assert (config.input.directory, config.spool.directory) == (tmp_path.parent / "in", tmp_path / "var/spool")
    assert (config.state.directory, config.model.directory) == (tmp_path / "elsewhere/state", tmp_path / "home/model")
    assert config.archive.directory == Path("/srv/profiles")


def test_the_shipped_file_has_the_papers_values():
    trappes = load_config(SHIPPED).for_radar("frtra")
    assert (trappes.zdr_bias_db, trappes.phidp_offset_deg) == (-0.08, -6.5)
    assert (trappes.qc.min_dbz, trappes.qc.min_snr_db) == (10, 10)
    assert (trappes.retrieval.shape.rhohv_outside, trappes.retrieval.shape.rhohv_min) == (0.99, 0.93)


def test_check_config(tmp_path, capsys):
    assert main(["check-config", str(SHIPPED)]) == 0
    assert str(SHIPPED.parent / "var/spool") in capsys.readouterr().out

    (tmp_path / "wrong.yaml").write_text("http:\n  prot: 1\n")
    for path, cause in (("wrong.yaml", "line 2: http.prot"), ("absent.yaml", "No such file"), ("", "Is a directory")):
        assert main(["check-config", str(tmp_path / path)]) == 2
        assert cause in capsys.readouterr().err
