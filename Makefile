PYTHON ?= python3
BIN := .venv/bin
METHODS := mdr apl logaffine fuzzy vhist

.PHONY: demo test lint clean

demo: .venv/.base
	@for method in $(METHODS); do \
		echo "enhance $$method sample_images -o .demo/$$method"; \
		$(BIN)/enhance $$method sample_images -o .demo/$$method || exit; \
	done

test: .venv/.with-test
	$(BIN)/python -m pytest -q

lint: .venv/.with-test .venv/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf .venv .demo

.venv/.base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.with-%: .venv/.base
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
