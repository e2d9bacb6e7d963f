# Every target sets up what it needs in .venv. No ROS install is needed.
PYTHON ?= python3
DEVICE ?= auto
GRAPH ?=

BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
MADE := .venv/made
# On a ROS install these are ordinary dependencies. There are no wheels of them.
TEST_INTERFACES := $(patsubst test/interfaces/%/msg,$(MADE)/%,$(wildcard test/interfaces/*/msg))

# A sourced ROS install must not mix with the wheels.
unexport PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH

.PHONY: setup demo lint quick test bench long paper soak
MAKEFLAGS += --jobs=2

setup: $(MADE)/kernels $(MADE)/measync_msgs $(TEST_INTERFACES)

demo: $(MADE)/kernels $(MADE)/measync_msgs $(MADE)/tf2_msgs
	./isolated $(BIN)/python -m measync_ros.ros.demo --out out/demo $(if $(GRAPH),"$(GRAPH)")

lint: $(MADE)/measync_msgs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The parts that need no running node, browser or long recording.
QUICK := test/pipeline test/sensors test/graph test/settings test/io/test_releases.py \
	test/backends/test_synchronizer.py test/solver/posterior/test_enumeration.py test/test_manual.py

quick: $(MADE)/kernels
	$(BIN)/python -m pytest $(QUICK) --ignore test/sensors/test_recipes.py --ignore test/sensors/scans

test: setup lint
	./isolated $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

bench: $(MADE)/kernels $(MADE)/measync_msgs $(MADE)/tf2_msgs $(MADE)/karto
	./isolated $(BIN)/python -m bench --device $(DEVICE)

long: setup
	./isolated $(BIN)/python -m pytest -m long

paper: $(MADE)/package
	$(BIN)/python -m bench.paper

soak: $(MADE)/measync_msgs
	./isolated $(BIN)/python -m bench.soak
	./isolated $(BIN)/python -m bench.restart
	./isolated $(BIN)/python -m bench.week

$(MADE)/package: requirements.lock setup.py
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@echo "Installing the locked libraries; the first time takes a few minutes."
	$(PIP) -r requirements.lock
	$(PIP) --no-deps --no-build-isolation --editable .
	@mkdir -p $(MADE) && touch $@

$(MADE)/kernels: $(MADE)/package
	$(BIN)/measync compile
	@touch $@

$(MADE)/measync_msgs: $(wildcard measync_msgs/*.* measync_msgs/*/*.*) | $(MADE)/package
	$(PIP) --no-build-isolation ./measync_msgs
	@touch $@

# A peer that has wheels for few platforms. Where it does not install, its column says so.
$(MADE)/karto: bench/peers/karto.txt | $(MADE)/package
	-$(PIP) --no-deps -r $< && touch $@

.SECONDEXPANSION:
$(TEST_INTERFACES): $(MADE)/%: $$(wildcard test/interfaces/$$*/msg/*) | $(MADE)/package
	$(PIP) --no-build-isolation ./test/interfaces/$*
	@touch $@
