PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo install test types pytest wheel-check lowest-test browser-test sionna-test

demo: .venv/.installed
	@$(BIN)/isacnet compare --drops 8 --policies gnn opc fpc optimal gnn:goal=service optimal:goal=service \
		--brief --out runs/demo --overwrite

install: .venv/.installed

test: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(MAKE) --no-print-directory -j 2 types pytest

# Side by side, since a core is idle while the first tests compile the kernels.
types: .venv/.installed-dev
	$(BIN)/mypy

pytest: .venv/.installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

wheel-check: .venv/.installed
	bash .ci/check-wheel $(BIN)/python

# In an environment of its own, with each dependency at the lower bound that pyproject.toml gives it.
# `make lowest-test KEEP=torch` leaves the named ones at the versions in constraints.txt.
lowest-test:
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) .ci/lowest.py $(KEEP) > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/constraints.txt --editable ".[cluster]" pytest hypothesis
	.venv-lowest/bin/pytest -q

# Needs Chromium and its driver: `apt install chromium chromium-driver` on Debian.
browser-test: .venv/.installed-dev
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[browser]"
	$(BIN)/pytest -q tests/browser

# Sionna RT needs LLVM on a CPU: `apt install libllvm19` on Debian and Ubuntu.
sionna-test: .venv/.installed-dev
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[sionna]"
	$(BIN)/pytest -q tests/sionna

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@ .venv/.installed
