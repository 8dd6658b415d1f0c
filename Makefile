PYTHON ?= python3
BIN := .venv/bin
CODE := nbs tests benchmarks tools setup.py qsqr/__init__.py qsqr/__main__.py qsqr/studies/__init__.py
# The parallel runners below use one process a core, so BLAS gets one thread each.
SERIAL := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
export PATH := $(CURDIR)/$(BIN):$(PATH)
# The tests start many interpreters, and each would otherwise compile pandas and SciPy afresh.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: bench bench-partitions partitions combinations designs curves limits effects full fuzz demo test test-notebooks test-pytest lint export sync notebooks lab docs serve readme reference reproduce studies

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

.venv/.%: settings.ini setup.py | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[$*]"
	@touch $@

demo: .venv/.examples
	@$(BIN)/python tools/demo.py out/demo.png

# The parts run side by side, so that no core idles. Each prints its output when it ends.
test: .venv/.dev
	@$(MAKE) --no-print-directory --jobs 3 --output-sync test-pytest test-notebooks sync lint

test-notebooks: .venv/.dev
	$(SERIAL) MPLBACKEND=agg $(BIN)/nbdev_test --n_workers 2

test-pytest: .venv/.dev
	$(SERIAL) $(BIN)/pytest -q -n 2

lint: .venv/.dev
	$(BIN)/ruff check $(CODE)
	$(BIN)/ruff format --check $(CODE)
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

export: .venv/.dev
	$(BIN)/nbdev_export

sync: .venv/.dev
	$(BIN)/python tools/check_export.py

# Run notebooks and store their outputs: all of them, or NBS="nbs/method/loss.ipynb".
notebooks: export
	$(BIN)/python tools/run_notebooks.py $(NBS)

docs: .venv/.dev
	$(BIN)/python tools/build_docs.py

# A browser allows the site's search only on pages that come from a server.
serve:
	$(PYTHON) -m http.server --bind 127.0.0.1 --directory _docs $(PORT)

reference: export
	$(BIN)/python tools/run_notebooks.py nbs/reference.ipynb

readme: .venv/.dev
	$(BIN)/python tools/build_readme.py

# JupyterLab opens nothing above its root, and the tutorials link to other folders.
lab: .venv/.dev
	$(BIN)/jupyter lab --ServerApp.root_dir=. --LabApp.default_url=/lab/tree/nbs/tutorials

# The long studies, which resume if interrupted. TWINS is an NCHS natality file or a CSV extract.
reproduce: .venv/.examples
	$(SERIAL) $(BIN)/python benchmarks/studies.py reproduction calibration $(ARGS)

studies: .venv/.examples
	$(SERIAL) $(BIN)/python benchmarks/studies.py tables panels rules applied \
		$(if $(TWINS),births --twins "$(TWINS)") $(ARGS)

effects: .venv/.examples
	$(SERIAL) $(BIN)/python benchmarks/effects.py $(ARGS)

curves: .venv/.examples
	$(SERIAL) $(BIN)/python benchmarks/curves.py $(ARGS)

combinations: .venv/.examples
	$(SERIAL) $(BIN)/python benchmarks/combinations.py $(ARGS)

designs: .venv/.examples
	$(SERIAL) $(BIN)/python benchmarks/designs.py $(ARGS)

limits: .venv/.examples
	$(SERIAL) $(BIN)/python benchmarks/limits.py $(ARGS)

full: .venv/.examples
	$(SERIAL) $(BIN)/python benchmarks/full.py $(ARGS)

partitions: .venv/.examples .venv/.dask
	$(SERIAL) $(BIN)/python benchmarks/partition_coverage.py $(ARGS)

# The peers get an environment of their own. quantes needs PyTorch, whose CPU build is enough:
# name an index that has it in TORCH_OPTIONS if pip's would bring the CUDA one.
.venv-bench/.ready: settings.ini setup.py
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install --quiet $(TORCH_OPTIONS) torch==2.13.0
	.venv-bench/bin/pip install --quiet uv
	.venv-bench/bin/uv pip install --quiet --python .venv-bench/bin/python \
		quantes==2.0.8 skglm==0.5 --editable .
	@touch $@

bench: .venv-bench/.ready
	@Rscript -e 'library(conquer)' >/dev/null 2>&1 \
		|| { apt-get update -qq && apt-get install -y -qq --no-install-recommends r-cran-conquer; } \
		|| { echo "make bench needs R and its conquer package (Debian: r-cran-conquer)."; exit 1; }
	.venv-bench/bin/python benchmarks/peers.py
	$(SERIAL) .venv-bench/bin/python benchmarks/penalties.py
	$(SERIAL) .venv-bench/bin/python benchmarks/targets.py
	.venv-bench/bin/python benchmarks/scale.py
	.venv-bench/bin/python benchmarks/reading.py
	$(SERIAL) .venv-bench/bin/python benchmarks/design_costs.py
	@$(MAKE) --no-print-directory bench-partitions

# This writes 7 GB of Parquet to out/partitions/. For a trial: ARGS="--rows 4000000 --out out/trial.csv"
bench-partitions: .venv/.dask
	$(SERIAL) $(BIN)/python benchmarks/partitions.py $(ARGS)

fuzz: .venv/.examples
	$(SERIAL) $(BIN)/python benchmarks/fuzz.py
