# Each target makes its own virtual environment. Set VENV to let several share one.
PYTHON ?= python3
VENV ?= .venv-$(1)
# The PyTorch to install with the pretrained extra. Name a CPU build to spare gigabytes.
TORCH ?= torch
# A comma would end an argument of $(call), so lists of extras are named here.
PRETRAINED_TEST = ".[test,pretrained]"
BENCHMARK = ".[plot,steady,pretrained]"
venv = $(call VENV,$(1))
bin = $(call venv,$(1))/bin

# $(call install,NAME,ARGUMENTS): install into NAME's environment, unless that is up to date.
define install
@test $(call venv,$(1))/.$(1) -nt pyproject.toml || { \
	set -ex; \
	$(PYTHON) -m venv $(call venv,$(1)); \
	$(call bin,$(1))/python -m pip install --quiet "pip>=25.1"; \
	$(call bin,$(1))/python -m pip install --quiet $(2); \
	touch $(call venv,$(1))/.$(1); }
endef

.PHONY: demo test test-pretrained lint docs benchmarks packaging

demo:
	$(call install,demo,-e .)
	$(call bin,demo)/dyntex demo

test:
	$(call install,test,-e ".[test]")
	$(call bin,test)/pytest -q -n auto --maxprocesses 4

test-pretrained:
	$(call install,pretrained,$(TORCH) -e $(PRETRAINED_TEST))
	$(call bin,pretrained)/pytest -q -m pretrained tests/pretrained

lint:
	$(call install,lint,-e ".[plot]" --group lint)
	$(call bin,lint)/ruff check .
	$(call bin,lint)/ruff format --check .
	$(call bin,lint)/mypy

docs:
	$(call install,docs,-e ".[docs]")
	$(call bin,docs)/sphinx-build -q -W --keep-going docs docs/_build/html
	@echo "Open docs/_build/html/index.html"

benchmarks:
	$(if $(DATA),,$(error Give the folder of clips: make benchmarks DATA=path))
	$(call install,benchmarks,$(TORCH) -e $(BENCHMARK) --group benchmark)
	$(call bin,benchmarks)/python -m benchmarks $(DATA)

packaging:
	PYTHON=$(PYTHON) bash .ci/packaging
