# Every target installs the tools that are missing, and all share one build of RocksDB.
CARGO := scripts/with-rocksdb cargo

.PHONY: build demo test

# Leaves the command line tool in target/release/erastate.
build:
	$(CARGO) build --locked --release --package erastate-cli

demo:
	$(CARGO) run --locked --release --package erastate-cli -- demo

test:
	$(CARGO) test --locked --workspace
