"""As much of the image and of the Compose file as can be checked without a container engine."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

from tests.daemon.feed import deliver, odim, volume
from tests.daemon.harness import MELTWATCH, Daemon, wait_for
from tests.deploy.kit import DEPLOY, ROOT, read_yaml, run

DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
VARIABLES = dict(re.findall(r"(MELTWATCH_\w+)=(\S+)", DOCKERFILE))


def command(instruction):
    return json.loads(re.search(rf"^{instruction} .*?(\[.*\])$", DOCKERFILE, re.MULTILINE)[1])


def test_dockerfile_passes_hadolint():
    assert run("hadolint", ROOT / "Dockerfile") == ""


def test_what_the_build_copies_exists_and_is_not_ignored():
    copied = {name for line in re.findall(r"^COPY ([^-].*) \S+$", DOCKERFILE, re.MULTILINE) for name in line.split()}

    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert [name for name in copied if not (ROOT / name).exists()] == []


def test_start_command_publishes_and_the_health_check_tells_life_from_death(tmp_path):
    environment = {name: value.replace("/data", str(tmp_path)) for name, value in VARIABLES.items()}
    environment |= {"MELTWATCH_HTTP__HOST": "127.0.0.1", "MELTWATCH_HTTP__PORT": "0", "MELTWATCH_WORKERS__COUNT": "1"}
    environment["PATH"] = os.pathsep.join((str(Path(MELTWATCH).parent), os.defpath))
    seen = Daemon(tmp_path)  # never started: it only reads the log and the spool
    shutil.copy(ROOT / "config.yaml", seen.config_file)
    start = [word.replace("/etc/meltwatch", str(tmp_path)) for word in command("ENTRYPOINT") + command("CMD")]
    deliver(seen.input, [odim(volume())])

    def health():
        return subprocess.run(command("HEALTHCHECK"), env=environment, capture_output=True, check=False).returncode

    with seen.log_file.open("wb") as log, subprocess.Popen(start, env=environment, stderr=log, umask=0o077) as process:
        try:
            wait_for(seen.message_names, "a message")
            environment["MELTWATCH_HTTP__PORT"] = str(seen.events("started")[0]["port"])
            assert health() == 0
        finally:
            process.terminate()

    assert process.returncode == 0
    assert health() == 1
    assert (seen.spool / "messages").stat().st_mode & 0o777 == 0o775


def test_compose_wires_the_services_together():
    services = read_yaml("compose.yaml")["services"]
    mounts = {}
    for service in services.values():
        mounts |= {line.removesuffix(":ro").rpartition(":")[2]: line.partition(":")[0] for line in service["volumes"]}

    def outside(path):
        return DEPLOY / mounts[str(Path(path).parent)] / Path(path).name

    def config_file(name):
        return services[name]["command"][0].removeprefix("--config.file=")

    def address(name):
        return f"{name}:{services[name]['ports'][0].rpartition(':')[2]}"

    assert {value for name, value in VARIABLES.items() if name.endswith("DIRECTORY")} <= set(mounts)
    assert all((DEPLOY / source).is_dir() for source in mounts.values() if source.startswith("."))
    prometheus = read_yaml(outside(config_file("prometheus")))
    ((daemon,),) = (job["static_configs"] for job in prometheus["scrape_configs"])
    assert daemon["targets"] == [f"meltwatch:{VARIABLES['MELTWATCH_HTTP__PORT']}"]
    assert daemon["labels"]["instance"] == f"localhost:{services['meltwatch']['ports'][0].split(':')[-2]}"
    assert prometheus["alerting"]["alertmanagers"] == [{"static_configs": [{"targets": [address("alertmanager")]}]}]
    assert config_file("alertmanager") in mounts
    (source,) = read_yaml(outside("/etc/grafana/provisioning/datasources/prometheus.yaml"))["datasources"]
    assert source["url"] == f"http://{address('prometheus')}"
    (provider,) = read_yaml(outside("/etc/grafana/provisioning/dashboards/meltwatch.yaml"))["providers"]
    home = services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert Path(home).parent == Path(provider["options"]["path"])
    assert outside(home).is_file()
