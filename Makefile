# Each target makes its own virtual environment, so a fresh machine needs only Python and make.
PYTHON ?= python3
VENVS ?= .venvs

.PHONY: demo test floors lint docs wheel benchmarks notebooks pictures

demo: $(VENVS)/demo/ready
	$(VENVS)/demo/bin/python -m control_fwmor

# The tests already use every core, so their own linear algebra gets one thread each.
test floors: export OPENBLAS_NUM_THREADS = 1

test: $(VENVS)/test/ready
	$(VENVS)/test/bin/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# The tests again, with the oldest release of each dependency that pyproject.toml allows.
floors: $(VENVS)/floors/ready
	$(VENVS)/floors/bin/python -m pytest --numprocesses auto --maxprocesses 4 $(TESTS)

lint: $(VENVS)/lint/ready
	$(VENVS)/lint/bin/ruff check .
	$(VENVS)/lint/bin/ruff format --check .
	$(VENVS)/lint/bin/mypy

docs: $(VENVS)/docs/ready
	rm -rf docs/api site
	$(VENVS)/docs/bin/python -m sphinx --fail-on-warning --fresh-env --quiet \
		--conf-dir docs --doctree-dir build/doctrees . site

wheel:
	PYTHON=$(PYTHON) bash .ci/check-wheel

benchmarks: $(VENVS)/test/ready
	$(VENVS)/test/bin/python benchmarks/speed.py

pictures: $(VENVS)/test/ready
	$(VENVS)/test/bin/python docs/pictures.py

notebooks: $(VENVS)/test/ready
	unset MPLBACKEND; PATH="$(abspath $(VENVS))/test/bin:$$PATH" jupyter execute --inplace notebooks/*.ipynb

$(VENVS)/floors/ready: pyproject.toml .ci/floors.py
	$(PYTHON) -m venv $(VENVS)/floors
	$(PYTHON) .ci/floors.py > $(VENVS)/floors/constraints.txt
	$(VENVS)/floors/bin/python -m pip install --quiet \
		--constraint $(VENVS)/floors/constraints.txt --editable ".[test]"
	touch $@

$(VENVS)/%/ready: pyproject.toml
	$(PYTHON) -m venv $(VENVS)/$*
	$(VENVS)/$*/bin/python -m pip install --quiet --editable ".$(if $(filter demo,$*),,[$*])"
	touch $@
