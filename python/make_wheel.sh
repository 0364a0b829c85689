#!/usr/bin/env bash
# Usage: make_wheel.sh FOLDER. Builds with Debian's flit, and prints the wheel's path.
set -euo pipefail
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

/usr/bin/python3 -B -m pip wheel --quiet --no-index --no-deps --no-build-isolation --no-cache-dir \
  --wheel-dir "$scratch" "$(dirname "$0")/" >&2
wheel=$(basename "$scratch"/*.whl)
install -D -m 644 "$scratch/$wheel" "$1/$wheel"
echo "$1/$wheel"
