PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= test,dask
BIN = $(VENV)/bin
INSTALLED = $(VENV)/installed-$(EXTRAS)

.PHONY: demo test lint install wheel-test

demo: install
	$(BIN)/goc3solve cases/congested_valley.json --gap 0.005
	$(BIN)/goc3solve evaluate cases/congested_valley.json solution.json

test: install
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: $(INSTALLED)
	$(BIN)/pip install --quiet -e '.[lint]'
	$(BIN)/ruff check .
	$(BIN)/ruff format --check goc3solve scripts tests
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(INSTALLED)
	$(BIN)/python -m compileall -q goc3solve
	$(BIN)/goc3solve compile

# Builds a wheel, and solves and bounds a case with it: in a fresh environment outside the checkout, with no compiler,
# and with the lowest version of each library that pyproject.toml allows.
wheel-test: $(INSTALLED)
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch" build' EXIT; \
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir "$$scratch" .; \
	$(PYTHON) -m venv "$$scratch/venv"; \
	sed -n 's/^    "\(.*\)>=\(.*\)",$$/\1==\2/p' pyproject.toml > "$$scratch/lowest.txt"; \
	"$$scratch/venv/bin/pip" install --quiet --only-binary :all: -c "$$scratch/lowest.txt" "$$scratch"/goc3solve-*.whl; \
	cp cases/congested_valley.json "$$scratch/case.json"; \
	cd "$$scratch"; \
	venv/bin/goc3solve case.json --timeout 300 --gap 0.005 --quiet | tee summary; \
	grep -q "gap reached" summary; \
	venv/bin/goc3solve report case.json solution.json --no-prices

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -e '.[$(EXTRAS)]'
	touch $@
