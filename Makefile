# Each target makes its own virtual environment, so a fresh machine needs only Python and make.
PYTHON ?= python3
VENVS ?= .venvs

.PHONY: demo test lint docs wheel benchmarks notebooks

demo: $(VENVS)/demo/ready
	$(VENVS)/demo/bin/python -m control_fwmor

test: $(VENVS)/test/ready
	$(VENVS)/test/bin/python -m pytest --numprocesses auto --maxprocesses 4

lint: $(VENVS)/lint/ready
	$(VENVS)/lint/bin/ruff check .
	$(VENVS)/lint/bin/ruff format --check .
	$(VENVS)/lint/bin/mypy

docs: $(VENVS)/docs/ready
	$(VENVS)/docs/bin/python -m sphinx --fail-on-warning --fresh-env --quiet \
		--conf-dir docs --doctree-dir build/doctrees . site

wheel:
	PYTHON=$(PYTHON) bash .ci/check-wheel

benchmarks: $(VENVS)/test/ready
	$(VENVS)/test/bin/python benchmarks/speed.py

notebooks: $(VENVS)/test/ready
	PATH="$(abspath $(VENVS))/test/bin:$$PATH" jupyter execute --inplace notebooks/*.ipynb

$(VENVS)/%/ready: pyproject.toml
	$(PYTHON) -m venv $(VENVS)/$*
	$(VENVS)/$*/bin/python -m pip install --quiet --editable ".$(if $(filter demo,$*),,[$*])"
	touch $@
