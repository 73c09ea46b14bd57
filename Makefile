PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest
# The tests start many processes, and each would otherwise compile the source anew.
unexport PYTHONDONTWRITEBYTECODE
INTERLEAVED := tests/service/test_five_rules.py tests/master/test_together.py

.PHONY: demo test test-pure five-rules lowest lint system arm kms browser interop bench fuzz trial differential soak

demo: .venv/has-base .venv/has-native
	$(BIN)/pixelbridge demo

test: .venv/has-dev .venv/has-native
	$(BIN)/pytest -q -n 4 --dist worksteal $(addprefix --ignore=,$(INTERLEAVED))

# What the native path otherwise does, in Python.
test-pure: .venv/has-dev
	PIXELBRIDGE_PURE=1 $(BIN)/pytest -q -n 4 --dist worksteal \
		tests/engine tests/outputs tests/net tests/playback tests/service/test_run.py

# Every operation after every other, on the real process. That is too slow for `make test`.
five-rules: .venv/has-dev .venv/has-native
	FIVE_RULES_SEEDS=$(or $(SEEDS),3) MASTER_SEEDS=$(or $(SEEDS),3) $(BIN)/pytest -q $(INTERLEAVED)

# The same tests, on the lowest version of each package that pyproject.toml allows.
lowest: $(LOWEST)/ready .venv/has-native
	$(LOWEST)/bin/pytest -q -n 4 --dist worksteal

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/clang-format --dry-run --Werror bridge/native/*.[ch]
	mkdir -p build/lint
	CFLAGS=-Werror $(BIN)/python bridge/native/build.py build/lint

# The targets below need Debian packages, and some need root: see docs/development.md.
system: .venv/has-dev
	$(BIN)/pytest -q tests/system

# GUEST=armhf and INSTALL=1 are too slow for CI: see docs/development.md.
arm: .venv/has-dev
	$(BIN)/pytest -q tests/arm --guest $(or $(GUEST),arm64) $(if $(INSTALL),--install)

kms: .venv/has-dev .venv/has-native
	$(BIN)/pytest -q tests/kms

browser: .venv/has-dev .venv/has-browser .venv/has-native
	$(BIN)/pytest -q tests/browser

interop: .venv/has-dev .venv/has-native
	$(BIN)/pytest -q tests/interop

bench: .venv/has-dev .venv/has-bench .venv/has-native
	$(BIN)/python -m tests.bench.encode
	$(BIN)/python -m tests.bench.colour
	$(BIN)/python -m tests.bench.lanes
	$(BIN)/python -m tests.bench.import_show
	$(BIN)/python -m tests.bench.viewers
	$(BIN)/python -m tests.bench.gaps
	$(BIN)/python -m tests.bench.playback
	$(BIN)/python -m tests.bench.against_ola
	$(BIN)/python -m tests.bench.capacity

fuzz: .venv/has-dev .venv/has-fuzz .venv/has-native
	$(BIN)/python -m tests.bench.fuzz -runs=$(or $(RUNS),10000000)
	$(BIN)/python -m tests.bench.fuzz_playback -runs=$(or $(RUNS),1000000)

trial: .venv/has-dev .venv/has-native
	$(BIN)/python -m tests.bench.trial

differential: .venv/has-dev .venv/has-native
	$(BIN)/python -m tests.bench.differential --sanitize --inputs $(or $(INPUTS),10000000)

soak: .venv/has-dev .venv/has-native
	$(BIN)/python -m tests.bench.soak --minutes $(or $(MINUTES),20)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "pixelbridge needs Python 3.11 or newer. Name one: make PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv .venv

$(LOWEST)/ready: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -o '"[a-z][a-z0-9-]*>=[0-9.]*' pyproject.toml | sed 's/"//; s/>=/==/' >$(LOWEST)/versions.txt
	PIP_CONSTRAINT=$(abspath $(LOWEST)/versions.txt) $(LOWEST)/bin/pip install --quiet --editable '.[dev]'
	@touch $@

.venv/has-base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

# The extension is optional, except in CI, which would otherwise pass without having tested it.
.venv/has-native: $(wildcard bridge/native/*.[ch]) bridge/native/build.py | $(BIN)/pip
	@if $(BIN)/python bridge/native/build.py >/dev/null; then touch $@; else test -z "$(CI)"; fi

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
