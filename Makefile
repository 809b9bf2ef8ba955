PYTHON ?= python3
RUN ?= runs/walk
# Where this release has a CPU-only build, pinning it spares several GB of CUDA libraries.
TORCH ?= torch==2.13.0

WALK := .venv-walk/bin
TEST := .venv-test/bin

.PHONY: walk test lint docs

# Trains the Minitaur, or goes on with the run that is already in $(RUN).
walk: .venv-walk/installed
	if [ -e "$(RUN)/config.toml" ]; then $(WALK)/gcmc train --resume "$(RUN)"; \
	else $(WALK)/gcmc train --policy oscillator --out "$(RUN)"; fi
	$(WALK)/gcmc eval "$(RUN)" --env gcmc/MinitaurReference-v0
	$(WALK)/gcmc render "$(RUN)" --out "$(RUN)/walk.gif" --fps 50 --seconds 4

# The tests start hundreds of processes, which would each compile the source where Python may not
# write its bytecode.
test: .venv-test/installed
	$(TEST)/python -m compileall -q gcmc_opt envs benchmarks
	$(TEST)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv-test/installed
	$(TEST)/ruff check
	$(TEST)/ruff format --check
	$(TEST)/mypy
	$(TEST)/lint-imports

docs: .venv-test/installed
	$(TEST)/mkdocs build --strict

.venv-walk/installed: pyproject.toml
	$(PYTHON) -m venv .venv-walk
	$(WALK)/pip install --quiet --editable .
	touch $@

.venv-test/installed: pyproject.toml
	$(PYTHON) -m venv .venv-test
	$(TEST)/pip install --quiet "$(TORCH)" --editable ".[dev]"
	touch $@
