# Every target sets up what it needs in $(VENV). Only Python and a C compiler are required.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# The editable install rebuilds on import, with the environment's own ninja.
export PATH := $(BIN):$(PATH)
# The pip of Debian 12 does not know this option's short form.
SETTING := --config-settings=
EDITABLE := "$(BIN)/pip" install -q --no-build-isolation $(SETTING)build-dir=$(VENV)/build -e
C_FILES = $(shell find sklearn_srot -name '*.[ch]')

.PHONY: install develop demo test soak test-lowest format lint doc cross-compile wheel-check \
	sanitize fuzz clean
# Two installs must not run in one environment at once.
.NOTPARALLEL:

$(VENV)/.built: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	"$(BIN)/pip" install -q meson-python ninja Cython numpy scipy
	$(EDITABLE) '.[image,plot]'
	touch $@

# One stamp for each extra of pyproject.toml.
$(VENV)/.with-%: $(VENV)/.built
	$(EDITABLE) '.[$*]'
	touch $@

# Apart from the extras, so that the lowest versions and the sanitizers run without it.
$(VENV)/.torch: $(VENV)/.built
	"$(BIN)/pip" install -q torch==2.13.0
	touch $@

install: $(VENV)/.built

# All that lint, test, doc and cross-compile need.
develop: $(VENV)/.with-lint $(VENV)/.with-test $(VENV)/.with-doc $(VENV)/.with-cross $(VENV)/.torch

demo: $(VENV)/.built
	"$(BIN)/python" examples/demo.py

test: $(VENV)/.with-test $(VENV)/.torch
	"$(BIN)/pytest"

# 8,500 seeded problems of up to 3,000 points, against POT, SciPy and a NumPy certificate. Most are
# also solved on the paths of a far larger one.
soak: $(VENV)/.with-test
	cd tests && "$(BIN)/python" differential.py

# The lowest declared versions, in a build without OpenMP. It needs Python 3.11.
test-lowest:
	$(PYTHON) -m venv $(VENV)-lowest
	$(VENV)-lowest/bin/pip install -q '.[test]' -c .ci/lowest.txt \
		$(SETTING)setup-args=-Dopenmp=disabled
	$(VENV)-lowest/bin/pytest -q

format: $(VENV)/.with-lint
	"$(BIN)/ruff" check --fix-only -q .
	"$(BIN)/ruff" format -q .
	@"$(BIN)/clang-format" -i $(C_FILES)

lint: $(VENV)/.with-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/cython-lint" sklearn_srot
	@"$(BIN)/clang-format" --dry-run --Werror $(C_FILES)
	"$(BIN)/mypy"

# Sphinx does not notice a changed docstring of a public name, so -E reads every page afresh.
doc: $(VENV)/.with-doc $(VENV)/.torch
	"$(BIN)/sphinx-build" -q -E -W --keep-going doc doc/_build

# All the C, for macOS, Windows and ARM Linux. The import brings Cython's output up to date.
cross-compile: $(VENV)/.with-cross
	"$(BIN)/python" -P -c 'import sklearn_srot'
	"$(BIN)/python" .ci/cross-compile $(VENV)/build

# The sdist holds what is committed, and the wheel is built from it. This checks the packaging, so
# it skips the optimiser, and has its own environment, which lets it run beside the other targets.
wheel-check:
	rm -rf $(VENV)-wheel
	$(PYTHON) -m venv $(VENV)-wheel
	$(VENV)-wheel/bin/pip install -q build
	$(VENV)-wheel/bin/pyproject-build --outdir $(VENV)-wheel -Csetup-args=-Doptimization=0 .
	PYTHON=$(PYTHON) .ci/check-wheel "file://$$(ls "$(abspath $(VENV))"-wheel/*.whl)"

# A build with AddressSanitizer, UBSan and bounds checks. It needs GCC on Linux, and pip 23.1: an
# older one keeps only the last of these options, and would build without the sanitizers.
SANITIZER_OPTIONS := -Dboundscheck=true -Db_sanitize=address,undefined -Db_lundef=false \
	-Dc_args=-fsanitize=float-cast-overflow -Dbuildtype=debug -Doptimization=1
SANITIZED = LD_PRELOAD="$$(cc -print-file-name=libasan.so) $$(c++ -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 \
	"$(abspath $(VENV))-sanitize/bin/python" -P
$(VENV)-sanitize/.built: pyproject.toml $(shell git ls-files sklearn_srot 2>/dev/null)
	$(PYTHON) -m venv $(VENV)-sanitize
	$(VENV)-sanitize/bin/pip install -q 'pip>=23.1'
	$(VENV)-sanitize/bin/pip install -q '.[test]' $(SANITIZER_OPTIONS:%=$(SETTING)setup-args=%)
	touch $@

sanitize: $(VENV)-sanitize/.built
	$(SANITIZED) -m pytest -q --capture=sys tests

# Seeded calls of every solver on extreme input. Idle threads sleep, since each core has a process.
CALLS ?= 200000
FIRST_SEED ?= 0
fuzz: $(VENV)-sanitize/.built
	PYTHONPATH=tests OMP_WAIT_POLICY=passive $(SANITIZED) -m fuzz $(CALLS) $(FIRST_SEED)

clean:
	rm -rf $(VENV) $(VENV)-lowest $(VENV)-sanitize $(VENV)-wheel build dist wheelhouse output
	rm -rf doc/_build doc/auto_examples doc/generated
