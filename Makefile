.PHONY: docs example ready-to-test test-quick test test-long image-test install lint lock benchmark

BIN := .venv/bin

example: install
	$(BIN)/bucklex run examples/quick-column.toml -o results/quick-column --overwrite

ready-to-test: install
	@bash .ci/install --check-libraries
	@$(BIN)/python -m compileall -q app forms # Many tests start a new Python.

test-quick: ready-to-test
	$(BIN)/pytest -n 2 --dist worksteal -m quick

test: ready-to-test
	$(BIN)/pytest -n 3 --dist worksteal -m "not alone and not long"
	$(BIN)/pytest -m "alone and not long"

test-long: ready-to-test
	$(BIN)/pytest -n 3 --dist worksteal -m "long and not alone and (one_rank or not parallel)"
	$(BIN)/pytest -m "long and alone"

image-test:
	@bash .ci/image-test

install:
	@bash .ci/install

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: install
	$(BIN)/python benchmarks/tables.py column

# Rewrites the pages that are made from the schema and from the forms, and builds site/.
docs: install
	$(BIN)/python docs/generate.py
	$(BIN)/mkdocs build --strict

# Needs uv. Run it after changing the dependencies in pyproject.toml.
lock:
	uv pip compile -q pyproject.toml --python-version 3.12 --no-header --no-annotate -o requirements.lock
	uv pip compile -q pyproject.toml --python-version 3.12 --no-header --no-annotate --extra dev \
		-c requirements.lock -o requirements-dev.lock
