PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LAYERS := api cli configs datasets estimators reports
JOBS ?= 2

.PHONY: demo test lint types studies

$(VENV)/.examples: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[examples]'
	touch $@

$(VENV)/.dev: $(VENV)/.examples
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: $(VENV)/.examples
	$(BIN)/rdx fit configs/examples/house.yaml --out results/house

test: lint types
	$(BIN)/pytest --quiet --numprocesses $(JOBS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: $(VENV)/.dev
	mkdir -p build/typed/rdx
	for layer in $(LAYERS); do ln -sfn ../../../$$layer build/typed/rdx/$$layer; done
	$(BIN)/mypy

studies: $(VENV)/.examples
	for study in configs/studies/*.yaml; do \
		$(BIN)/rdx coverage $$study --jobs $(JOBS) --out results/$$(basename $$study .yaml) || exit; \
	done
