PYTHON ?= python3
BIN := .venv/bin
INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check $(PIP_OPTIONS)

# A run starts several interpreters, and without bytecode each would parse all its modules anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench

demo: .venv/installed-dashboard
	$(BIN)/doastream demo --dashboard

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# The tests write the bytecode that they need, which is a small part of all there is.
.venv/installed-dev .venv/installed-deploy-checks: PIP_OPTIONS := --no-compile

.venv/installed-%: pyproject.toml | $(BIN)/pip
	@echo "Installing doastream[$*] in .venv, which takes a minute or two"
	$(INSTALL) --editable ".[$*]"
	@touch $@
