# Every target sets up what it needs in $(VENV). Only Python and a C compiler are required.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# The editable install rebuilds on import, with the environment's own ninja.
export PATH := $(BIN):$(PATH)

.PHONY: install demo test lint clean

$(VENV)/.built: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	"$(BIN)/pip" install -q meson-python ninja Cython numpy scipy
	"$(BIN)/pip" install -q --no-build-isolation -e '.[image]' -Cbuild-dir=$(VENV)/build
	touch $@

# One stamp for each extra of pyproject.toml.
$(VENV)/.with-%: $(VENV)/.built
	"$(BIN)/pip" install -q --no-build-isolation -e '.[$*]' -Cbuild-dir=$(VENV)/build
	touch $@

install: $(VENV)/.built

demo: $(VENV)/.built
	"$(BIN)/python" examples/demo.py

test: $(VENV)/.with-test
	"$(BIN)/pytest"

lint: $(VENV)/.with-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/cython-lint" sklearn_srot
	"$(BIN)/mypy"

clean:
	rm -rf $(VENV) build dist output doc/_build doc/auto_examples doc/generated
