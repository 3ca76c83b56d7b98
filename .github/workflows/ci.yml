name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  everything:
    name: Every tier, on the oldest supported Node
    runs-on: ubuntu-latest
    timeout-minutes: 90
    # The real servers are pinned to the versions in Debian 12, and some run in network namespaces.
    container:
      image: node:20.19-bookworm
      options: --privileged --init
    steps:
      # The test of upgrades builds the earlier releases from their commits.
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-go@v5
        with:
          go-version: stable
          cache: false
      - run: apt-get update && apt-get install --yes --no-install-recommends python3-pip
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run

  recommended:
    name: npm test, on the recommended Node
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version-file: .nvmrc
          cache: npm
      - run: npm test
