# Every target but the demo installs the tools that are missing, and all share one build of RocksDB.
CARGO := scripts/with-rocksdb cargo

.PHONY: build install demo test lint check-install check-semver check-state-only

# Leaves the command line tool in target/release/erastate.
build:
	$(CARGO) build --locked --release --package erastate-cli

# Puts it in Cargo's folder of programs, usually ~/.cargo/bin.
install:
	$(CARGO) install --locked --path crates/cli

# It runs on redb, and so needs no C++.
demo:
	scripts/with-rust cargo run --locked --release --package erastate-testkit --example demo

test:
	$(CARGO) test --locked --workspace

lint:
	sha256sum --check --quiet .ci/released.sha256
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --workspace --all-targets --features erastate-fuzz/libfuzzer -- -D warnings
	RUSTDOCFLAGS='-D warnings' $(CARGO) doc --locked --workspace --no-deps

# Installs the last commit from git and from its packages, and tries both as a new user would.
check-install:
	scripts/with-rocksdb scripts/check-install

# Compares the public API with that of release 0.1, and allows no break.
check-semver:
	scripts/with-rocksdb scripts/check-semver

# Follows a real anvil with no EVM, and checks every proof against anvil's roots. It needs npm and jq.
check-state-only:
	scripts/check-state-only
