PYTHON ?= python3
BIN := .venv/bin

DATA ?= ../shared/data/photos

.PHONY: demo test test-slow test-newest lint quality bench web train clean

demo: .venv/.base
	@rm -rf .demo
	$(BIN)/enhance compare sample_images/made-*.jpg -o .demo/methods.png
	$(BIN)/enhance auto sample_images -o .demo/enhanced -v --rules sample_images/rules.toml --report .demo/review.html
	$(BIN)/enhance polish sample_images/*.jpg sample_images/c[ho]*.png -o .demo/polished -v --report .demo/polish.html
	@echo "To see what polish did, open .demo/polish.html"
	@echo "Every method is side by side in .demo/methods.png. To see what auto did, open .demo/review.html"

test test-slow: .venv/.with-test
	@$(BIN)/python -m compileall -q enhance  # Hundreds of tests start the command.
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist loadfile \
		-m "$(if $(filter test,$@),not )slow"

# A newer Python installs newer codecs, so the formats are tested with the newest one here too.
test-newest:
	@newest=$$(.ci/newest-python) && version=$${newest%% *} && \
		$(MAKE) --no-print-directory .venv/python-$$version/.with-test NEWEST="$${newest#* }" && \
		echo "tests/formats on Python $$version" && OPENBLAS_NUM_THREADS=1 \
		.venv/python-$$version/bin/python -m pytest -q -n auto --dist loadfile tests/formats

lint: .venv/.with-test .venv/.with-lint .venv/.with-train
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

quality: .venv/.base
	@$(BIN)/python -m tests.benchmarks.quality "$(DATA)" $(ONLY)

bench: .venv/.with-bench
	@JPEGS="$(JPEGS)" $(BIN)/python -m tests.benchmarks.speed $(ONLY)

web: .venv/.with-bench
	@OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.benchmarks.web "$(DATA)"

# With these thresholds glibc keeps each step's buffers for the next.
train: .venv/.with-train
	MALLOC_TRIM_THRESHOLD_=2000000000 MALLOC_MMAP_THRESHOLD_=1000000000 OPENBLAS_NUM_THREADS=1 \
		$(BIN)/python -m enhance.training "$(DATA)" .venv/training

clean:
	rm -rf .venv .demo

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/python-%/.with-test: pyproject.toml
	"$(NEWEST)" -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet --editable '.[test]'
	@touch $@

# Most of the extras' modules are never imported, so they are not compiled ahead.
.venv/.with-%: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[$*]'
	@touch $@
