# Each target sets up what it needs in $(VENV). ARGS is passed on to pytest or to a benchmark.
PYTHON ?= python3
VENV ?= .venv
LOWEST_VENV ?= .venv-lowest
WORKERS ?= 2
NO_KERNELS := $(addprefix tests/,benchmarks datasets formula report test_docs.py test_import.py)
SANITIZE_TESTS ?= $(filter-out $(NO_KERNELS),$(wildcard tests/test_*.py) \
	$(sort $(shell find tests -mindepth 2 -name 'test_*.py' | cut -d/ -f1,2)))

BIN := $(abspath $(VENV))/bin
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1
SANITIZED := $(CURDIR)/build/sanitize/lib

.PHONY: demo build test test-lowest test-aarch64 test-windows lint sanitize docs vignettes \
	benchmark scale check-install clean

demo: build
	@"$(BIN)/python" -c 'import hdreg as hd; d = hd.datasets.load("diabetes"); \
	print(hd.debiased_lasso("y ~ .^3", (d - d.mean()) / d.std()).summary(top=5))'

build: $(VENV)/has-base
	"$(BIN)/python" setup.py --quiet build_ext --inplace

test: $(VENV)/has-test build
	$(ONE_THREAD) "$(BIN)/pytest" -n $(WORKERS) --dist worksteal $(ARGS)

# The tests at the lowest declared versions of the dependencies.
test-lowest:
	$(MAKE) test VENV="$(LOWEST_VENV)" PINS=--lowest

# Cross-built kernels under QEMU or Wine. docs/development.md lists what these need.
test-aarch64 test-windows: test-%: build
	$(ONE_THREAD) $(MAKE) -f tools/cross.mk BIN="$(BIN)" TARGET=$*

lint: $(VENV)/has-dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check --exclude '*.md' .
	"$(BIN)/mypy"
	find hdreg -name '*.pyx' -o -name '*.pxd' -o -name '*.pxi' | \
		PATH="$(BIN):$$PATH" xargs cython-lint
	PYTHONPATH=. "$(BIN)/lint-imports"
	"$(BIN)/python" tools/import_circles.py

# Bounds checks, and the address and undefined-behaviour sanitizers. Needs Linux and GCC.
# Python itself never frees everything, so leak detection is off.
sanitize: $(VENV)/has-test
	HDREG_SANITIZE=1 "$(BIN)/python" setup.py --quiet build \
		--build-base build/sanitize --build-lib "$(SANITIZED)"
	cd "$(SANITIZED)" && $(ONE_THREAD) PYTHONPATH="$(SANITIZED)" PYTHONMALLOC=malloc \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
		"$(BIN)/pytest" -n $(WORKERS) --capture=sys -o pythonpath=tests \
		$(foreach path,$(SANITIZE_TESTS),"$(CURDIR)/$(path)") $(ARGS)

# The site, in build/site. It is built afresh, so that every link is checked; a warning fails it.
docs: $(VENV)/has-docs build
	rm -rf build/site build/doctrees docs/reference
	"$(BIN)/sphinx-build" --quiet --fail-on-warning -c docs/site -d build/doctrees . build/site
	@echo "Open build/site/index.html"

# Runs the notebooks, or those in ARGS, and stores their outputs in place.
vignettes: $(VENV)/has-test build
	$(ONE_THREAD) PATH="$(BIN):$$PATH" "$(BIN)/python" tools/run_vignettes.py $(ARGS)

benchmark: $(VENV)/has-sklearn build
	"$(BIN)/python" -m benchmarks.speed $(ARGS)

scale: build
	"$(BIN)/python" -m benchmarks.scale $(ARGS)

check-install:
	$(PYTHON) tools/check_install.py $(ARGS)

clean:
	rm -rf build dist hdreg.egg-info
	find hdreg \( -name '*.so' -o -name '*.pyd' \) -delete

# The .pth file lets this environment import the checkout from any folder.
$(VENV)/has-base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or \
	sys.exit("hdreg needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv "$(VENV)"
	"$(BIN)/python" tools/requirements.py $(PINS) > "$@.txt"
	"$(BIN)/python" -m pip install --quiet -r "$@.txt"
	pwd > "$$("$(BIN)/python" -c 'import site; print(site.getsitepackages()[0])')/hdreg.pth"
	touch "$@"

$(addprefix $(VENV)/has-,sklearn test dev docs): $(VENV)/has-%: $(VENV)/has-base
	"$(BIN)/python" tools/requirements.py $(PINS) $* > "$@.txt"
	"$(BIN)/python" -m pip install --quiet -r "$@.txt"
	touch "$@"
