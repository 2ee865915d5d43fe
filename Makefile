PYTHON ?= python3
BIN := .venv/bin
PRECORDIA_SHARED ?= ../shared
DATA = $(abspath $(PRECORDIA_SHARED))/data

.PHONY: demo test kernels lint home-assistant models clean

demo: .venv/demo.installed
	$(BIN)/precordia demo

test: kernels
	$(BIN)/pytest -n 2 --dist worksteal

# Compiled once here, not once in each of the tests' processes.
kernels: .venv/dev.installed
	$(BIN)/python -c "import precordia.monitor.runtime.monitor"
	$(BIN)/precordia models > /dev/null

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/pyright

# Home Assistant needs a newer Python than Precordia, so it gets an environment of its own.
HOME_ASSISTANT_PYTHON ?= python3.14
home-assistant: kernels build/home-assistant/installed
	PRECORDIA_HOME_ASSISTANT=$(abspath build/home-assistant/bin/python) \
	    $(BIN)/pytest tests/home_assistant/with_core.py

build/home-assistant/installed: tests/home_assistant/requirements.txt
	$(HOME_ASSISTANT_PYTHON) -m venv build/home-assistant
	build/home-assistant/bin/pip install --quiet --requirement $<
	touch $@

# The shipped bundles. Of cinc2016 only site c is used, and only to test on.
models: .venv/train.installed
	$(BIN)/precordia train-rhythm "$(DATA)" --out models/weights/rhythm
	$(BIN)/precordia train sst-cnn "$(DATA)/vhd/manifest.csv" --out models/weights/aortic_stenosis \
	    --label aortic_stenosis --set units=128 --set epochs=6 --windows-per-subject 40 \
	    --threshold-folds 0 --variants-tried 20 --licence "CC BY 4.0" \
	    --credit "Yang et al., Front. Physiol. 12:750221 (2021); Zenodo 5279448" \
	    --note "With so few people the scores move with the seed, and other seeds scored lower: \
	see docs/validation.md."
	mkdir -p build/cinc2016
	awk -v folder="$(DATA)/cinc2016/" 'NR == 1 {print} /,cinc_c,/ {print folder $$0}' \
	    "$(DATA)/cinc2016/manifest.csv" > build/cinc2016/site-c.csv
	$(BIN)/precordia train murmur "$(DATA)/circor/manifest.csv" build/cinc2016/site-c.csv \
	    --out models/weights/murmur --label murmur --label abnormal --subject-label subject_murmur \
	    --hold-out cinc_c --threshold-folds 0 --specificity 0.95 --variants-tried 11 \
	    --credit "Oliveira et al., CirCor DigiScope, IEEE JBHI (2022), PhysioNet" \
	    --credit "Liu et al., Physiol. Meas. 37:2181 (2016), PhysioNet; site c, for testing only" \
	    --licence "ODC-By 1.0" --note "Trained on children. The network was chosen on CirCor's \
	folds and on CinC 2016 sites other than c; the signal-quality gate was set while looking at all \
	of them, site c included."

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/%.installed: pyproject.toml | $(BIN)/python
	@echo "Installing into .venv; the first time takes a few minutes."
	$(BIN)/python -m pip install --quiet $(INSTALL_FLAGS) --editable ".[$*]"
	touch $@
