# `make run` and `make test` work on a fresh Debian or Ubuntu machine; see README.md.

STACK := scripts/with-stack
BINARY := $(or $(CARGO_TARGET_DIR),target)/release/dbp-mpi
RANKS ?= 64
SCENARIOS := $(foreach number,1 2 3 4 5,inputs/scenario$(number).h5)
PYTHON := .venv/bin/python

.PHONY: build run test lint sweep inputs networks study bench-step

build:
	$(STACK) cargo build --release --locked

run: build inputs/scenario3.h5
	$(STACK) sh -c '$$MPIRUN -n $(RANKS) $(BINARY) --input inputs/scenario3.h5'

test:
	$(STACK) cargo test --release --locked

lint: .venv/ready
	$(STACK) cargo fmt --check
	$(STACK) cargo clippy --all-targets --locked -- -D warnings
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy

sweep:
	$(STACK) cargo test --release --locked --lib -- --ignored sweep

inputs: $(SCENARIOS)

inputs/scenario%.h5: | build
	$(BINARY) generate --scenario $* --output $@

networks: build
	for network in 1 2 3 4 5 6 7; do for nodes in 8 10 50 64; do \
	    $(BINARY) generate --network $$network --nodes $$nodes \
	        --output inputs/network$$network-$$nodes.edges || exit; \
	done; done

study: build
	$(BINARY) study

bench-step: build .venv/ready
	$(STACK) $(PYTHON) benches/step.py $(BINARY)

.venv/ready: benches/requirements.txt
	python3 -m venv .venv || { scripts/install-packages python3-venv && python3 -m venv .venv; }
	$(PYTHON) -m pip install --quiet -r $<
	touch $@
