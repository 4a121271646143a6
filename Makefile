PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs compat

demo: .venv/with-rl
	$(BIN)/swarm-gym solve office
	$(BIN)/swarm-gym bench office --algo ppo --algo ppo-lag --out demo

test: .venv/with-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# Any warning fails the build. The site opens from build/site/index.html.
docs: .venv/with-dev
	PATH="$(abspath $(BIN)):$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build --strict

compat:
	compat/run

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/with-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[$*]"
	touch $@
