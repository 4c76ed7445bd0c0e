# `make run` and `make test` work on a fresh Debian or Ubuntu machine. docs/development.md lists
# the other targets.

STACK := scripts/with-stack
RELEASE := $(or $(CARGO_TARGET_DIR),target)/release
BINARY := $(RELEASE)/dbp-mpi
PYTHON := .venv/bin/python
PREFIX ?= $(HOME)/.local
SHARE := $(DESTDIR)$(PREFIX)/share
RANKS ?= 64
# The extension keeps to Python's stable ABI, so no interpreter takes part in building it.
PYO3 := PYO3_NO_PYTHON=1 PYO3_BUILD_EXTENSION_MODULE=1

.PHONY: build run install inputs networks study python extension simulator bart glmnet
.PHONY: test test-python test-features test-mpich test-slurm test-hosts test-install sweep lint bench

build:
	$(STACK) cargo build --release --locked

run: build inputs/scenario3.h5
	$(STACK) sh -c '$$MPIRUN -n $(RANKS) $(BINARY) --input inputs/scenario3.h5'

install: build
	install -D $(BINARY) $(DESTDIR)$(PREFIX)/bin/dbp-mpi
	install -d $(addprefix $(SHARE)/,man/man1 bash-completion/completions zsh/site-functions fish/vendor_completions.d)
	$(BINARY) man $(SHARE)/man/man1
	$(BINARY) completions bash >$(SHARE)/bash-completion/completions/dbp-mpi
	$(BINARY) completions zsh >$(SHARE)/zsh/site-functions/_dbp-mpi
	$(BINARY) completions fish >$(SHARE)/fish/vendor_completions.d/dbp-mpi.fish

inputs: $(foreach number,1 2 3 4 5,inputs/scenario$(number).h5)

inputs/scenario%.h5: | build
	$(BINARY) generate --scenario $* --output $@

networks: build
	for network in 1 2 3 4 5 6 7; do for nodes in 8 10 50 64; do \
	    $(BINARY) generate --network $$network --nodes $$nodes \
	        --output inputs/network$$network-$$nodes.edges || exit; \
	done; done

study: build
	$(BINARY) study

example-%: build python
	$(STACK) sh -c '$(PYTHON) examples/$*.py $$MPIRUN $(BINARY)'

# With it, python/ is a package that can be imported where it lies.
extension:
	$(PYO3) $(STACK) cargo build --release --locked -p dbp-mpi-python
	install $(RELEASE)/lib_native.so python/dbp_mpi/_native.abi3.so

simulator:
	$(STACK) cargo build --release --locked --features simulation --bin simulated-cluster

test:
	$(STACK) cargo test --release --locked
	$(STACK) scripts/test-features
	$(MAKE) test-python

test-python: extension python
	PYTHONPATH=python $(STACK) $(PYTHON) -m pytest --quiet

test-features:
	$(STACK) scripts/test-features --each
	$(STACK) cargo test --release --locked --features simulation --bin simulated-cluster

test-mpich:
	MPI=mpich CARGO_TARGET_DIR=target/mpich $(STACK) cargo test --release --locked --test cli -- launch forms files

test-slurm: build
	$(STACK) scripts/test-slurm $(BINARY)

test-hosts: build
	$(STACK) scripts/test-hosts $(BINARY)

test-install: python
	$(STACK) scripts/test-install
	$(STACK) scripts/test-install-python

sweep:
	$(STACK) cargo test --release --locked --lib -- --ignored sweep

# With --release, clippy reuses the build scripts and macros that `make test` compiled.
lint: python
	$(STACK) cargo fmt --all --check
	$(STACK) cargo clippy --release --all-targets --features simulation --locked -- -D warnings
	$(PYO3) $(STACK) cargo clippy --release -p dbp-mpi-python --locked -- -D warnings
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy

bench: bench-compare bench-real bench-forms bench-operators bench-scaling bench-step bench-python
bench: bench-analysis

bench-forms: bench-lasso

# adelie holds NumPy back, so the Lasso's peers have an environment of their own.
bench-lasso: PYTHON := .venv/peers/bin/python
bench-lasso: .venv/peers/ready glmnet bench-tall
bench-tall: PYTHON := .venv/bin/python

glmnet:
	Rscript -e 'library(glmnet)' >/dev/null 2>&1 || scripts/install-packages r-cran-glmnet

bench-operators bench-analysis: .venv/imaging bart

bart:
	command -v bart >/dev/null || scripts/install-packages bart

bench-cluster bench-analysis: simulator

bench-python bench-tall: export PYTHONPATH := python
bench-python bench-tall: extension

bench-%: build python
	test -x /usr/bin/time || scripts/install-packages time
	$(STACK) $(PYTHON) benches/$*.py $(BINARY) $(ONLY)

python: .venv/ready

.venv/peers/ready: benches/requirements.txt .venv/ready
	python3 -m venv .venv/peers
	.venv/peers/bin/python -m pip install --quiet -r $<
	touch $@

.venv/imaging: .venv/ready
	$(STACK) .venv/bin/python -m pip install --quiet pylops-mpi sigpy
	touch $@

.venv/ready: requirements.txt
	python3 -m venv .venv || { scripts/install-packages python3-venv && python3 -m venv .venv; }
	.venv/bin/python -m pip install --quiet -r $<
	touch $@
