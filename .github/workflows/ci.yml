name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: bash .ci/run
  prism:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: pip install -e ".[dev]"
      - run: fba build-image --container docker
      - name: Install the image's PRISM on the runner too
        run: |
          docker cp "$(docker create localhost/fba-prism:4.10.1)":/opt/prism "$RUNNER_TEMP/prism"
          (cd "$RUNNER_TEMP/prism" && ./install.sh && bin/prism -version)
          echo "FBA_PRISM=$RUNNER_TEMP/prism/bin/prism" >> "$GITHUB_ENV"
      - run: pytest -m "prism or container"
        env:
          FBA_CONTAINER: docker
