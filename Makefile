# Each target makes the virtual environment that it needs. PYTHON picks the interpreter (3.11 or newer).
PYTHON ?= python3
CONFIG ?= config.yaml
PIP = -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo run test lint accuracy speed soak schema

demo: .venv/installed
	@.venv/bin/meltwatch demo $(ARGS)

run: .venv/installed
	mkdir -p var/incoming
	.venv/bin/meltwatch run --config $(CONFIG)

test: lint
	.venv-dev/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/lint-imports --no-cache
	.venv-dev/bin/mypy

accuracy soak: .venv-dev/installed
	.venv-dev/bin/python -m benchmarks.$@ $(ARGS)

speed: .venv-dev/installed .venv-peer/installed
	.venv-dev/bin/python -m benchmarks.speed $(ARGS)

schema: .venv-dev/installed
	.venv-dev/bin/python -c "import json, meltwatch; \
	print(json.dumps(meltwatch.Message.model_json_schema(mode='serialization'), indent=2))" > docs/message.schema.json

.venv/installed: pyproject.toml constraints.txt
	@echo "Installing meltwatch into .venv (the first time only)"
	$(PYTHON) -m venv .venv
	.venv/bin/python $(PIP) --editable .
	@touch $@

.venv-dev/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-dev
	.venv-dev/bin/python $(PIP) --editable '.[dev]'
	@touch $@

# pyart-mch takes the same import name as Py-ART, so it lives apart.
.venv-peer/installed: benchmarks/peer-requirements.txt
	$(PYTHON) -m venv .venv-peer
	.venv-peer/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@
