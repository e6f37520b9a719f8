"""Where the deployment files are, and the programs that check them."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"


def program(name):
    """Skips the test when it is missing."""
    return shutil.which(name, path=Path(sys.executable).parent) or shutil.which(name) or pytest.skip(f"no {name} here")


def run(name, *arguments, **options):
    """What a program printed, on either stream. It must succeed."""
    command = [program(name), *arguments]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout
    return done.stdout


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def read_doc(name):
    return (ROOT / "docs" / name).read_text()


def rules():
    return [rule for group in read_yaml("prometheus/alerts.yml")["groups"] for rule in group["rules"]]
