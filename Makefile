# Every target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4
# For tools that look other tools up on the path.
WITH_TOOLS := PATH="$(abspath $(BIN)):$$PATH"
KERNELS := $(wildcard $(addprefix src/fracore/_kernels/*.,pyx pxd pxi h))

.PHONY: demo test test-numpy bench lint sweep limits fuzz sanitize wheel check-wheel check-installs check-platforms clean

# Simulate a netlist, and a battery. LOG=file.csv drives the battery from a measured log.
demo: $(VENV)/fracore.done
	@cat examples/supercapacitor.cir
	$(BIN)/fracore simulate examples/supercapacitor.cir
	$(BIN)/python examples/battery_pulse.py $(LOG)

test: $(VENV)/fracore.done $(VENV)/test.group
	$(PYTEST)

# The same tests with no compiled kernel in use.
test-numpy: $(VENV)/fracore.done $(VENV)/test.group
	FRACORE_KERNELS=numpy $(PYTEST)

# PARTS="simulation set_up" runs only those files of benchmarks/.
bench: $(VENV)/fracore.done $(VENV)/bench.group
	$(BIN)/python benchmarks/run.py $(PARTS)

lint: $(VENV)/lint.group
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(WITH_TOOLS) cython-lint $(filter-out %.h,$(KERNELS))
	$(BIN)/mypy
	PYTHONPATH=src $(BIN)/lint-imports --no-cache --no-logo

# Random systems of every class against high-precision answers.
sweep: $(VENV)/fracore.done $(VENV)/test.group
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/sweep/run.py

# Each stated limit, from both sides, under a cap on memory and time.
limits: $(VENV)/fracore.done
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/limits.py

FUZZ_SECONDS ?= 120
fuzz: $(VENV)/fracore.done $(VENV)/test.group $(VENV)/fuzz.group
	set -e; for reader in netlist expression table; do \
	$(BIN)/python tests/fuzz/run.py $$reader -max_total_time=$(FUZZ_SECONDS); done

# The tests against kernels with bounds checks and GCC's address and undefined-behaviour sanitizers.
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all
sanitize: $(VENV)/test.group
	rm -rf build/sanitize; mkdir -p build/sanitize/tree
	tar c --exclude '*.so' src setup.py pyproject.toml MANIFEST.in README.md LICENSE | tar x -C build/sanitize/tree
	FRACORE_BOUNDS_CHECKS=1 CFLAGS="$(SANITIZERS)" LDFLAGS="$(SANITIZERS)" \
	$(PIP) --no-deps --target build/sanitize/site build/sanitize/tree
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONPATH="$(abspath build/sanitize/site)" \
	$(PYTEST)

# `build` makes the sdist, and then the wheel from that sdist. On Linux zig compiles it, since zig
# can link against an older glibc than the machine's own.
ifeq ($(shell uname),Linux)
wheel: export FRACORE_TARGET ?= linux-$(shell uname -m)
endif
wheel: $(VENV)/wheel.group
	rm -rf build/dist dist
	$(BIN)/python -m build --outdir build/dist
	mkdir dist
	cp build/dist/*.tar.gz dist
ifeq ($(shell uname),Linux)
	$(WITH_TOOLS) auditwheel repair --strip --wheel-dir dist build/dist/*.whl
else
	cp build/dist/*.whl dist
endif

# Install the wheel in a clean environment outside the checkout, and run the example there.
check-wheel: wheel
	for platform in linux macos windows; do \
	$(BIN)/cibuildwheel --print-build-identifiers --platform $$platform || exit; done
	set -e; place=$$(mktemp -d); trap 'rm -rf "$$place"' EXIT; \
	wheel=$$(echo "$(CURDIR)"/dist/*.whl); cp examples/battery_pulse.py examples/*.cir "$$place"; \
	$(BIN)/python -m venv "$$place/venv"; cd "$$place"; \
	venv/bin/python -m pip install --quiet "$$wheel[plot]"; \
	venv/bin/fracore simulate supercapacitor.cir; \
	venv/bin/python battery_pulse.py $(LOG); test -s battery_pulse.png

# Run the tests outside the checkout against the wheel, on each Python, and against a git URL.
PYTHONS ?= python3.12 python3.13
check-installs: wheel
	tools/check_installs.sh $(PYTHON) $(PYTHONS)

# Build for other platforms and compilers, and test under emulation. CHECKS="windows" picks some.
check-platforms: $(VENV)/wheel.group
	rm -rf dist/*.tar.gz
	$(BIN)/python -m build --sdist --outdir dist
	$(WITH_TOOLS) tools/check_platforms.sh $(CHECKS)

clean:
	rm -rf $(VENV) build dist src/*.egg-info src/fracore/_kernels/*.so

$(VENV)/pip.done:
	$(PYTHON) -m venv $(VENV)
	$(PIP) "pip>=25.1"
	touch $@

$(VENV)/%.group: pyproject.toml $(VENV)/pip.done
	$(PIP) --group $*
	touch $@

# WHEEL=file.whl installs that in place of the checkout.
$(VENV)/fracore.done: pyproject.toml setup.py $(KERNELS) $(VENV)/pip.done
ifdef WHEEL
	$(PIP) "$(WHEEL)[plot]"
else
	@echo "Compiling the kernels, which takes a few minutes."
	$(PIP) --editable ".[plot]"
endif
	touch $@
