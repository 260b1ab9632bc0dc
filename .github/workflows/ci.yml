name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  CARGO_INCREMENTAL: 0
  CARGO_TERM_COLOR: always

jobs:
  ci:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      # The oldest Rust that the crates promise. A fixed version also keeps new lints from failing old code.
      - run: rustup toolchain install 1.95 --profile minimal --component rustfmt,clippy --no-self-update
      - run: rustup override set 1.95
      - run: cargo xtask ci
