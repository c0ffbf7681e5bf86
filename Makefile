PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint types imports

demo: $(VENV)/.run
	$(BIN)/slowglow demo demo

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: $(VENV)/.dev types imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy needs the layers under their installed names, so it runs on a folder of links.
types: $(VENV)/.dev
	@links=$$(mktemp -d) && trap 'rm -r "$$links"' EXIT && mkdir "$$links/slowglow" && \
	ln -s "$(CURDIR)"/api/*.py "$(CURDIR)"/schemas "$(CURDIR)"/stages "$(CURDIR)"/pipeline \
	    "$$links/slowglow" && cd "$$links" && \
	$(BIN)/mypy --config-file "$(CURDIR)/pyproject.toml" --cache-dir "$(CURDIR)/.mypy_cache" -p slowglow

# import-linter follows no links, and must not find the installed package in place of this copy.
imports: $(VENV)/.dev
	@copy=$$(mktemp -d) && trap 'rm -r "$$copy"' EXIT && mkdir "$$copy/source" && \
	cp -R api/*.py schemas stages pipeline "$$copy/source" && cd "$$copy" && \
	$(BIN)/lint-imports --no-logo --no-cache "$(CURDIR)/.importlinter"

$(VENV)/.run: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.run
	$(INSTALL) --editable '.[afterglowpy,test,lint]'
	touch $@
