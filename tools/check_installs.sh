#!/usr/bin/env bash
# Run the tests, away from the source, against each way of installing fracore.
# The arguments are Python interpreters, the oldest first. The wheel must be in dist/.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
wheel=$(echo "$root"/dist/*.whl)
place=$(mktemp -d)
trap 'rm -rf "$place"' EXIT
cd "$place"
cp -r "$root"/{tests,docs,examples,README.md,LICENSE,pyproject.toml} .

failed=0
check() {
    echo "== $*"
    "$1" -m venv --clear venv
    venv/bin/python -m pip install --quiet "pip>=25.1"
    venv/bin/python -m pip install --quiet --group test "${@:2}"
    OPENBLAS_NUM_THREADS=1 venv/bin/python -m pytest -q -n auto --maxprocesses 4 || failed=1
}

# The lowest version of each dependency and extra that pyproject.toml allows.
oldest=$("$1" -c '
import tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
for requirements in [project["dependencies"], *project["optional-dependencies"].values()]:
    print(*(each.replace(">=", "==") for each in requirements))
')
# shellcheck disable=SC2086
check "$1" "$wheel" $oldest
for python in "$@"; do
    check "$python" "$wheel"
done
check "$1" "git+file://$root"
exit "$failed"
