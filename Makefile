BIN := .venv/bin
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

.NOTPARALLEL:
.PHONY: help setup setup-python setup-emulation setup-train sim demo test test-kernel lint fidelity bench

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 18

setup: .venv/.installed ## Build .venv (no root)

.venv/.installed: pyproject.toml
	@bash tools/setup.sh venv

setup-python:
	@bash tools/setup.sh python

setup-emulation: setup-python setup ## Install all that emulation needs, and run nothing
	@bash tools/setup.sh emulation

setup-train: setup ## Add the PyTorch that made the shipped weights, for rqsafe train
	$(BIN)/python -m pip install --quiet --disable-pip-version-check 'torch==2.13.0' 'sb3-contrib>=2.4'

sim: setup ## Simulate Germany50 (no root)
	$(BIN)/rqsafe run germany50

demo: setup-emulation ## Emulate Germany50 with real packets
	$(SUDO) $(BIN)/python scenarios/germany50.py

# Without root the emulation tests skip, so nothing is installed for them.
test: $(if $(SUDO),setup,setup-emulation) ## Run the tests; those of the emulation need root
	$(if $(SUDO),,@bash tools/setup.sh tests)
	$(BIN)/python -P -m pytest -m 'not emulation' --numprocesses auto --maxprocesses 4 --dist worksteal
	$(BIN)/python -P -m pytest -m emulation

test-kernel: setup-emulation ## Test the kernel datapath and netem in QEMU, on Debian's kernel
	$(SUDO) bash tools/test-kernel.sh

lint: setup ## Run ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

fidelity: setup-emulation ## Measure the emulation's fidelity over five seeds
	$(SUDO) $(BIN)/python -B benchmarks/fidelity.py

# Without root, the emulation's figures are left out. KDL names the Topology Zoo's own Kdl.graphml.
bench: $(if $(SUDO),setup,setup-emulation) ## Measure the speed, each figure beside its baseline
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[bench]'
	$(BIN)/python benchmarks/speed.py $(if $(KDL),--kdl '$(KDL)'); missed=$$?; \
	$(if $(SUDO),true,$(BIN)/python benchmarks/emulation.py) && exit $$missed
