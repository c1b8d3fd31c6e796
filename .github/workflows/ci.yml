name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    container: python:3.11-bookworm
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - name: Trust the checkout
        run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      # No recording is kept in the repository. The variable is the address of a .tar.gz of the folders data/ and
      # packed/ that docs/benchmarks.md describes.
      - name: Fetch the real records
        env:
          ADDRESS: ${{ vars.ECGCODEC_DATA_URL }}
        run: |
          mkdir /records
          curl --fail --silent --show-error --location "${ADDRESS:?Set the repository variable ECGCODEC_DATA_URL.}" | tar -xzC /records
      - run: .ci/run
        env:
          ECGCODEC_DATA: /records/data
