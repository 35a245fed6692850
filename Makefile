# Everything installs into .venv. `make install PYTHON=/path/to/python` chooses the interpreter.
BIN := .venv/bin
INSTALLED := .venv/.installed
export PYTHON

.PHONY: install demo lint test bench

install: $(INSTALLED)

$(INSTALLED): pyproject.toml .ci/install
	sh .ci/install
	touch $@

demo: install
	$(BIN)/python demos/cantilever.py --cells 120x30 --out results/demo --overwrite

# mypy cannot follow the mapping of forms/ to fx_ica.forms, so it reads a copy laid out as installed.
lint: install
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	rm -rf build/typing
	mkdir -p build/typing
	cp -Rp fx_ica build/typing/fx_ica
	cp -Rp forms build/typing/fx_ica/forms
	cd build/typing && ../../$(BIN)/python -m mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache fx_ica

test: lint
	$(BIN)/python -m pytest $(ARGS)

bench: install
	$(BIN)/python benchmarks/run.py $(ARGS)
