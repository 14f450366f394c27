name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  CARGO_INCREMENTAL: 0

jobs:
  # Compiles RocksDB once for the jobs that link it, and lists the crates.
  prepare:
    runs-on: ubuntu-latest
    outputs:
      crates: ${{ steps.list.outputs.crates }}
      rocksdb: ${{ steps.list.outputs.rocksdb }}
    steps:
      - uses: actions/checkout@v4
      - id: list
        run: |
          echo "crates=$(find crates -mindepth 1 -maxdepth 1 -printf '%f\n' | jq -Rnc '[inputs] | sort')" >>"$GITHUB_OUTPUT"
          version=$(awk -F '"' '$0 == "name = \"librocksdb-sys\"" { getline; print $2 }' Cargo.lock)
          echo "rocksdb=rocksdb-$version-$ImageOS-$RUNNER_ARCH" >>"$GITHUB_OUTPUT"
      - uses: actions/cache@v4
        with:
          path: ~/.cache/erastate/rocksdb-*
          key: ${{ steps.list.outputs.rocksdb }}
      - run: scripts/with-rocksdb true

  test:
    needs: prepare
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        crate: ${{ fromJSON(needs.prepare.outputs.crates) }}
    env:
      PACKAGE: ${{ matrix.crate == 'erastate' && 'erastate' || format('erastate-{0}', matrix.crate) }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/cache/restore@v4
        with:
          path: ~/.cache/erastate/rocksdb-*
          key: ${{ needs.prepare.outputs.rocksdb }}
      - run: scripts/with-rocksdb cargo test --locked --package "$PACKAGE"
      - name: Test on PostgreSQL
        if: matrix.crate == 'kv-postgres' || matrix.crate == 'cli'
        run: >
          scripts/with-postgres --no-fsync scripts/with-rocksdb
          cargo test --locked --package "$PACKAGE" --test postgres -- --ignored --skip published_chains

  lint:
    needs: prepare
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/cache/restore@v4
        with:
          path: ~/.cache/erastate/rocksdb-*
          key: ${{ needs.prepare.outputs.rocksdb }}
      - run: scripts/with-rocksdb rustup component add clippy rustfmt
      - run: make lint
