# Everything installs into .venv. `make install PYTHON=/path/to/python` chooses the interpreter.
BIN := .venv/bin
INSTALLED := .venv/.installed
export PYTHON
# Otherwise each process that a test starts would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo lint quick test pytest bench reference

install: $(INSTALLED)

$(INSTALLED): pyproject.toml .ci/install
	sh .ci/install
	touch $@

demo: install
	$(BIN)/python demos/cantilever.py --cells 120x30 --out results/demo --overwrite

lint: install
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy fx_ica

quick: lint
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow" $(ARGS)

# The linters take whatever time the tests leave idle.
test: install
	nice -n 19 $(MAKE) lint & $(MAKE) pytest; tests=$$?; wait $$! && exit $$tests

pytest: install
	$(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

reference: install
	$(BIN)/python -m pdoc --docformat google --no-show-source -o build/reference fx_ica

bench: install
	$(BIN)/python benchmarks/run.py $(ARGS)
