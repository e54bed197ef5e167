# Every target sets up what it needs: with a sourced ROS install if there is one, else with ROS
# wheels from PyPI (WHEELS=kilted or jazzy). ARGS goes to pytest or to the benchmarks.
SHELL := bash
# Packages are compiled as they are first imported, which is quicker than compiling all at install.
unexport PYTHONDONTWRITEBYTECODE
PYTHON ?= python3
WHEELS ?= kilted
FLAVOUR := $(if $(wildcard /opt/ros/$(ROS_DISTRO)/setup.bash),stock-$(ROS_DISTRO),$(WHEELS))
STOCK := $(filter stock-%,$(FLAVOUR))
VENV := .venv-$(FLAVOUR)
WORKSPACE := .colcon-$(FLAVOUR)
RUN := source scripts/environment.bash $(FLAVOUR) &&
# Demos and tests stay on this computer, and apart from any robot's domain.
ISOLATE := ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST $(if $(filter stock-humble,$(FLAVOUR)),ROS_LOCALHOST_ONLY=1) ROS_DOMAIN_ID=$$((20 + $$$$ % 20))
BUILD_PACKAGES := cmake g++ python3-dev python3-venv
# Ubuntu has the browsers only as snaps.
TEST_PACKAGES := portaudio19-dev $(if $(shell grep -sx ID=debian /etc/os-release),chromium firefox-esr)

# What `make demo` simulates. Others are mapping, and the paper's doa.
SCENARIO ?= talkers
COMMA := ,
LOG := output/setup.log
# Runs a set-up command with its output in the log, which is shown only if it fails.
quietly = mkdir -p output && { $(1); } >> $(LOG) 2>&1 || { tail -n 30 $(LOG); echo "The whole log is $(LOG)."; exit 1; }

.PHONY: demo test test-all lint build kernels bench rooms talk ablation versus soak fuzz words train generate clean

demo:
	@bash scripts/system_packages.bash $(BUILD_PACKAGES)
	@$(MAKE) --no-print-directory --silent --jobs 2 build kernels
	@$(RUN) $(ISOLATE) python -m aopit_ros.nodes.demo output/demo.png $(SCENARIO)

test:
	@bash scripts/system_packages.bash $(BUILD_PACKAGES) $(TEST_PACKAGES)
	@$(MAKE) --no-print-directory $(VENV)/test-ready
	@$(MAKE) --no-print-directory --jobs 2 --output-sync kernels build lint
	$(RUN) $(ISOLATE) python -m pytest -q -n 4 --dist worksteal $(ARGS)

test-all:
	@$(MAKE) --no-print-directory test ARGS="--long $(ARGS)"

lint: $(VENV)/ready
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	PYTHONPATH=. $(VENV)/bin/lint-imports --no-cache

build: $(WORKSPACE)/ready

# The source tree is what runs here, so its kernels are compiled, and not those of the build.
kernels: $(VENV)/ready
	$(VENV)/bin/python -m aopit_ros.stream.precompile

bench rooms talk ablation versus soak fuzz: build kernels $(VENV)/bench-ready
	$(RUN) $(ISOLATE) python benchmarks/$@.py $(ARGS)

# These two need PyTorch, in an environment of their own.
words: .venv-words/ready
	.venv-words/bin/python benchmarks/words.py $(ARGS)

train: .venv-train/ready
	.venv-train/bin/python -m training $(ARGS)

# The scenario files and the parameter table come from the declarations.
generate: $(VENV)/ready
	$(VENV)/bin/python scripts/generate.py

clean:
	rm -rf .venv-* .colcon-* output

$(VENV)/ready: pyproject.toml $(if $(STOCK),,scripts/ros-wheels-$(WHEELS).txt)
	@echo "Installing the Python packages$(if $(STOCK),, and ROS) into $(VENV). The log is $(LOG)."
	@$(call quietly,$(PYTHON) -m venv $(if $(STOCK),--system-site-packages) $(VENV))
	@touch $(VENV)/COLCON_IGNORE
	@$(call quietly,$(VENV)/bin/pip install --upgrade pip)
	@$(call quietly,$(VENV)/bin/pip install --no-compile --editable ".[all$(COMMA)dev]" $(if $(STOCK),"numpy<2" "pytest<8",-r scripts/ros-wheels-$(WHEELS).txt))
	@touch $@

# PyAudio is what a robot captures with. PyTorch, for the test of the training, is taken only where
# pip finds its CPU build: the usual one is several GB.
$(VENV)/test-ready: $(VENV)/ready
	@$(call quietly,$(VENV)/bin/pip install pyaudio)
	@$(VENV)/bin/pip install --no-compile "torch==2.13.0+cpu" >> $(LOG) 2>&1 || true
	@touch $@

$(VENV)/bench-ready: $(VENV)/ready
	@$(call quietly,$(VENV)/bin/pip install --editable ".[bench]")
	@touch $@

.venv-train/ready .venv-words/ready: .venv-%/ready: pyproject.toml
	@echo "Installing PyTorch into $(@D). The log is $(LOG)."
	@$(call quietly,$(PYTHON) -m venv $(@D) && touch $(@D)/COLCON_IGNORE && $(@D)/bin/pip install --editable ".[$*]")
	@touch $@

$(WORKSPACE)/ready: $(VENV)/ready CMakeLists.txt package.xml $(wildcard msg/*.msg scripts/*.in launch/*.py config/*)
	@echo "Building the package with colcon. The log is $(LOG)."
	@$(call quietly,$(RUN) python -m colcon --log-base $(WORKSPACE)/log build --paths . \
		--build-base $(WORKSPACE)/build --install-base $(WORKSPACE)/install \
		--cmake-args -Wno-dev -DAOPIT_COMPILE=OFF -DPython3_EXECUTABLE=$(CURDIR)/$(VENV)/bin/python)
	@touch $@
