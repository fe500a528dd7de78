BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

.NOTPARALLEL:
.PHONY: help setup setup-python setup-system setup-emulation setup-train sim demo test test-kernel
.PHONY: test-ns3 test-oldest test-newest constraints lint fidelity link-fidelity forecast modes test-shipped test-slow
.PHONY: test-standby bench compare guard tune-headroom

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 18

setup: .venv/.developing ## Build .venv, with the development tools (no root)

.venv/.developing: pyproject.toml constraints.txt
	@bash tools/setup.sh venv

.venv/.installed: pyproject.toml constraints.txt
	@bash tools/setup.sh runtime

setup-python: ## Install a Python that is new enough
	@bash tools/setup.sh python

setup-system:
	@bash tools/setup.sh emulation

setup-emulation: setup-python setup setup-system ## Install all that emulation needs, and run nothing

setup-train: setup ## Add the PyTorch that made the shipped weights, for rqsafe train
	$(PIP) 'torch==2.13.0' 'sb3-contrib>=2.4'

sim: .venv/.installed ## Simulate Germany50 (no root)
	$(BIN)/rqsafe run germany50

demo: setup-python .venv/.installed setup-system ## Emulate Germany50; RUNTIME=process needs no Docker
	$(SUDO) $(BIN)/python scenarios/germany50.py $(if $(RUNTIME),--runtime=$(RUNTIME))

# Without root the emulation tests skip, so nothing is installed for them.
test: WHICH := not slow
test-slow: WHICH := slow
test: ## Run the tests; those of the emulation need root
test-slow: ## Run the slowest tests, which `make test` leaves out
test test-slow: $(if $(SUDO),setup,setup-emulation)
	$(if $(SUDO),,@bash tools/setup.sh tests)
	$(BIN)/python -P -m pytest -m 'not emulation and $(WHICH)' --numprocesses auto --maxprocesses 4 --dist worksteal
	$(BIN)/python -P -m pytest -m 'emulation and $(WHICH)'

test-kernel: setup-emulation ## Test the kernel datapath and netem in QEMU, on Debian's kernel
	$(SUDO) bash tools/test-kernel.sh

test-shipped: setup-emulation ## Emulate every shipped scenario with default options, and require a pass
	$(SUDO) $(BIN)/python -B benchmarks/emulation.py shipped

test-standby: setup-emulation ## Emulate Germany50 with pool.anywhere, and require a pass and no longer a start
	$(SUDO) $(BIN)/python -B benchmarks/emulation.py standby

test-ns3: setup ## Compare the simulator's links with ns-3, packet by packet, and with theory
	@bash tools/setup.sh ns3
	$(BIN)/python -P -m pytest -q -s tests/ns3/against_ns3.py tests/ns3/against_theory.py

# PYTHON names the interpreter for either.
test-oldest: ## Run the tests on the lowest release of each dependency that we allow
	bash tools/versions.sh oldest

test-newest: ## Run the tests on the newest Python and the newest dependencies
	bash tools/versions.sh newest

constraints: ## Pin the newest dependencies in constraints.txt
	bash tools/versions.sh pin

lint: setup ## Run ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

fidelity: setup-emulation ## Measure the emulation's fidelity over five seeds
	$(SUDO) $(BIN)/python -B benchmarks/fidelity.py

forecast: setup-emulation ## Measure the error of a native run's forecast against load
	$(SUDO) $(BIN)/python -B benchmarks/forecast.py

modes: setup-emulation ## Compare what simulation and emulation accept and deliver, over ten seeds
	$(SUDO) $(BIN)/python -B benchmarks/modes.py

link-fidelity: setup-emulation ## Measure the fidelity of emulated links that have a bandwidth
	@bash tools/setup.sh tests
	$(SUDO) $(BIN)/python -B benchmarks/link_fidelity.py

# Without root, the emulation's figures are left out. KDL names the Topology Zoo's own Kdl.graphml.
bench: $(if $(SUDO),setup,setup-emulation) ## Measure the speed, each figure beside its baseline
	$(PIP) --editable '.[bench]'
	$(BIN)/python benchmarks/speed.py $(if $(KDL),--kdl '$(KDL)'); missed=$$?; \
	$(BIN)/python benchmarks/release.py || missed=1; \
	$(if $(SUDO),true,$(BIN)/python benchmarks/emulation.py $(if $(BASE),--base '$(BASE)')) && exit $$missed

guard: setup ## Hold rq-guard against its rivals at their best settings, and against an upper bound
	$(BIN)/python benchmarks/guard.py

tune-headroom: setup ## Repeat the tuning of the defaults of the policy headroom
	$(BIN)/python benchmarks/tune_headroom.py

compare: setup ## Compare records and speed with the checkout in the folder BASE
	$(BIN)/python benchmarks/compare.py '$(or $(BASE),$(error name the other checkout with BASE=DIR))'
