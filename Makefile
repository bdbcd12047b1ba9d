PYTHON ?= python3
BIN := .venv/bin
TRAINERS := .venv-trainers
BENCH := .venv-bench
SITE := .venv-site
ORACLE := .oracle
MICROMAMBA ?= micromamba
# The workers fill the cores, so idle threads must sleep and not spin.
PYTEST := OMP_WAIT_POLICY=passive $(BIN)/pytest --numprocesses auto --maxprocesses 4
PACKAGES := envs agents training audit cli
# Packages are installed without bytecode, so a process would otherwise compile each one anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: audit test test-slow test-trainers test-oracle lint linked types layers docs site results bench

audit: .venv/.installed
	$(BIN)/repgym audit premium-paper

test: .venv/.installed
	$(PYTEST) -m "not slow" --dist loadfile

test-slow: .venv/.installed
	$(PYTEST) -m slow --dist worksteal

# Whole files go to a worker, so that each trainer is imported once.
test-trainers: $(TRAINERS)/.installed
	OMP_NUM_THREADS=1 $(TRAINERS)/bin/python -m pytest tests/examples \
		--numprocesses auto --maxprocesses 2 --dist loadfile

test-oracle: .venv/.installed $(ORACLE)/.installed
	$(BIN)/pytest tests/oracle --capture=no

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy and import-linter do not follow setuptools' package-dir, so they get the installed layout.
linked:
	rm -rf build/typed && mkdir -p build/typed/repgym
	ln -s $(addprefix ../../../,$(PACKAGES) $(wildcard root/*.py)) build/typed/repgym

types: .venv/.installed linked
	MYPYPATH=build/typed $(BIN)/mypy -p repgym

layers: .venv/.installed linked
	PYTHONPATH=build/typed $(BIN)/lint-imports --no-cache

docs: .venv/.installed
	$(BIN)/python docs/tables.py

site: $(SITE)/.installed
	$(SITE)/bin/python docs/site/stage.py build/site-source
	$(SITE)/bin/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs/site \
		build/site-source build/site

# Two studies run at a time, each on one core, and the longest begin first. The first two come
# again at the end, where a second copy shares out whatever is left of them.
STUDIES := marketplace benchmark search tuned_rules fixes papers populations gossip norms \
	headline ban_rules benchmark marketplace
results: .venv/.installed
	printf 'results/%s.py\n' $(STUDIES) | \
		LOKY_MAX_CPU_COUNT=1 NUMBA_NUM_THREADS=1 OMP_NUM_THREADS=1 xargs -P 2 -n 1 $(BIN)/python
	$(BIN)/python results/publish.py

bench: $(BENCH)/.installed
	$(BENCH)/bin/python benchmarks/run.py $(ONLY)

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev,ray]"
	touch $@

# Node from conda-forge, and js-libp2p-gossipsub, whose peer score ours must agree with.
$(ORACLE)/.installed: tests/oracle/package.json tests/oracle/package-lock.json
	rm -rf $(ORACLE)
	$(MICROMAMBA) create --quiet --yes --prefix "$(CURDIR)/$(ORACLE)/node" --override-channels \
		--channel conda-forge 'nodejs>=22'
	cp $^ $(ORACLE)
	cd $(ORACLE) && PATH="$$PWD/node/bin:$$PATH" npm ci --silent --ignore-scripts --no-audit --no-fund
	touch $@

# An environment for one extra, whose pins win over .venv's: RLlib demands an older Gymnasium. It
# holds only what differs, and finds the rest in .venv, which saves installing torch twice.
.venv-%/.installed: .venv/.installed constraints-%.txt
	$(PYTHON) -m venv --clear $(@D)
	$(BIN)/python -c 'import site; print("import site; site.addsitedir(%r)" % site.getsitepackages()[0])' \
		> "$$(echo $(@D)/lib/*/site-packages)/shared.pth"
	awk -F== '!pinned[$$1]++' constraints-$*.txt constraints.txt > $(@D)/pins.txt
	$(@D)/bin/python -m pip install --quiet --no-compile --constraint $(@D)/pins.txt --editable ".[$*]"
	touch $@
