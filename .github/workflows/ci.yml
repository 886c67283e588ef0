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
    timeout-minutes: 30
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

  minimum-rust:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install 1.88 --profile minimal
      - run: cargo +1.88 check --locked -p finish-protocols -p async-finish --features rayon,serde,tracing

  verify:
    if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        script: [test-full, plant-faults, sanitize, soak 20]
    steps:
      - uses: actions/checkout@v4
      - if: matrix.script == 'sanitize'
        run: rustup toolchain install nightly --profile minimal
      - run: scripts/${{ matrix.script }}
