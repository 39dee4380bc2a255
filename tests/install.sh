#!/usr/bin/env bash
# Install rdx from each source given, into a new environment outside the checkout, and use it.
set -euo pipefail

for source in "$@"; do
    [ -f "$source" ] && source=$(cd "$(dirname "$source")" && pwd)/$(basename "$source")
    place=$(mktemp -d)
    trap 'rm -rf "$place"' EXIT
    (
        cd "$place"
        "${PYTHON:-python3}" -m venv env
        env/bin/python -m pip install --quiet "$source"
        env/bin/rdx --version
        test -f env/lib/*/site-packages/rdx/api/py.typed
        test -f env/lib/*/site-packages/rdx/configs/examples/house.yaml
        for design in $(env/bin/python -c 'from rdx.api.registry import DESIGNS; print(*DESIGNS)'); do
            env/bin/rdx init "$design" "$design" >/dev/null
            env/bin/rdx fit "$design/spec.yaml" --quiet
            test -s "$design/results/spec/report.html"
            echo "$design: fitted, installed from $source"
        done
    )
    rm -rf "$place"
done
