name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run

  mpich:
    runs-on: ubuntu-latest
    # The MPICH of Ubuntu 24.04 doesn't understand its own launcher.
    container: rust:bookworm
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: apt-get update -qq
      - run: apt-get install -y -qq --no-install-recommends mpich libmpich-dev libclang-dev
      - run: scripts/test-mpi --mpich

  platforms:
    name: ${{ matrix.target }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-24.04-arm, target: aarch64-unknown-linux-gnu }
          - { runner: ubuntu-latest, target: x86_64-unknown-linux-musl }
          - { runner: macos-latest, target: aarch64-apple-darwin }
          - { runner: windows-latest, target: x86_64-pc-windows-msvc }
    steps:
      - uses: actions/checkout@v4
      - run: rustup target add ${{ matrix.target }}
      - run: >-
          cargo test --locked --no-fail-fast --target ${{ matrix.target }}
          -p async-finish --features serde,tracing
      - run: cargo build --locked --target ${{ matrix.target }} -p examples

  emscripten:
    runs-on: ubuntu-latest
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v4
      - run: rustup target add wasm32-unknown-emscripten
      - run: cargo check --locked --target wasm32-unknown-emscripten -p async-finish

  minimum-rust:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install 1.88 --profile minimal
      - run: cargo +1.88 check --locked --workspace --all-targets --features async-finish/rayon,async-finish/tracing
      - run: cargo +1.88 test --locked -p async-finish --features serde,tracing

  miri:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      # Each seed is another schedule.
      MIRIFLAGS: -Zmiri-many-seeds=0..4
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install nightly --profile minimal --component miri,rust-src
      - run: cargo +nightly miri test --locked -p async-finish --test miri

  verify:
    if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
    runs-on: ubuntu-latest
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        script: [test-full, plant-faults, sanitize, soak 20, mutants protocols, mutants scheduler]
    steps:
      - uses: actions/checkout@v4
      - if: matrix.script == 'sanitize'
        run: rustup toolchain install nightly --profile minimal
      - if: startsWith(matrix.script, 'mutants')
        run: cargo install --locked cargo-mutants --version 27.1.0
      - run: scripts/${{ matrix.script }}
