# Each target installs the tools that it needs, outside the checkout. docs/development.md has the details.
SHELL := bash
.DEFAULT_GOAL := help
.NOTPARALLEL:
.PHONY: help demo test lint test-unit test-peers test-cluster bench crds

# Every file that starts with a bash shebang or names its shell, so that a new script cannot be missed.
SCRIPTS = $(shell grep -rlE '^.(!/.*[ /](ba)?sh$$| shellcheck shell=)' .ci hack tests $(wildcard benches))
PYTHON = $(shell find hack tests -name '*.py')
# The cluster's tests mostly wait, so more of them run at once than there are cores.
CLUSTER_THREADS ?= 6

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-13s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

demo: ## Thin a real restic repository, on a throwaway cluster if this machine can run one
	@hack/demo/run

test: lint test-unit test-peers test-cluster ## Run the lints and every test (needs Linux, root and Go)

lint: ## Run rustfmt, clippy, shellcheck, ruff, mypy and helm lint
	@{ cargo fmt --version && cargo clippy --version; } >/dev/null 2>&1 || rustup component add rustfmt clippy
	cargo fmt --check
	cargo clippy --locked --all-targets --test peers --test cluster -- -D warnings
	bin=$$(hack/tools shellcheck) && "$$bin/shellcheck" --external-sources $(SCRIPTS)
	bin=$$(hack/tools ruff) && "$$bin/ruff" check --no-cache --line-length 120 $(PYTHON) && \
		"$$bin/ruff" format --check --no-cache --line-length 120 $(PYTHON)
	bin=$$(hack/tools mypy) && "$$bin/mypy" --strict --ignore-missing-imports --cache-dir target/mypy $(PYTHON)
	bin=$$(hack/tools cluster) && "$$bin/helm" lint --strict charts/coppice

test-unit: ## Run the tests that need no other program, the slow ones too
	cargo test --locked -- --include-ignored $(FILTER)

test-peers: ## Run the tests against real backup tools and servers
	@hack/tools restic s3 rustic borg sshd rest-server rclone azurite >/dev/null
	cargo test --locked --test peers -- $(FILTER)

test-cluster: ## Run the tests on a real cluster (needs Linux, root and Go)
	@hack/with-cluster --install
	@hack/tools restic s3 borg sshd >/dev/null
	cargo test --locked --test cluster --no-run
	hack/with-cluster cargo test --frozen --test cluster -- --test-threads $(CLUSTER_THREADS) $(FILTER)

bench: ## Time a prune beside restic and rustic (an hour; ARGS=--help lists the options)
	@hack/tools restic rustic s3 time >/dev/null
	cargo bench --locked --bench prune -- $(ARGS)

crds: ## Generate the CRDs and the chart's copies from the Rust types
	cargo build --locked
	cargo run --quiet -- crds >crds/coppice.yaml
	cp crds/coppice.yaml charts/coppice/files/crds.yaml
	cargo run --quiet -- crds --known-keys >charts/coppice/files/known-keys.yaml
