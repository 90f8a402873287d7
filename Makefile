# Each target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The arrays are small; threaded BLAS only gets in the way of parallel tests and of timings.
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint docs verify bench figures oldest clean

demo: $(VENV)/.core
	$(BIN)/python demos/divacancy.py
	$(BIN)/python demos/compact_tension.py

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The site, with the manual, the API reference and the gallery. Open build/site/index.html.
docs: $(VENV)/.docs
	rm -rf build/site build/doctrees
	$(BIN)/python -m sphinx --quiet --fail-on-warning --doctree-dir build/doctrees docs build/site

# All tests, the slow ones too, with the figures that they measure.
verify: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "slow or not slow" -rP

bench: $(VENV)/.lammps
	$(BIN)/python benchmarks/run.py $(ONLY)

# The pictures in docs/figures, and the tables beside them in the manual.
figures: $(VENV)/.lammps
	$(BIN)/python docs/make_figures.py

# The tests with the oldest dependencies that pyproject.toml allows.
oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > $(VENV)-oldest/pins.txt
	echo "ase==3.23.*" >> $(VENV)-oldest/pins.txt  # what matscipy needs beside that numpy
	$(VENV)-oldest/bin/python -m pip install --quiet -c $(VENV)-oldest/pins.txt -e ".[test]"
	$(VENV)-oldest/bin/python -m pytest -n 2 --dist worksteal

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs $(VENV)/.lammps: $(VENV)/.%: $(VENV)/.core
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@

clean:
	rm -rf $(VENV) $(VENV)-oldest build dist results acfem.egg-info
