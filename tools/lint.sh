#!/usr/bin/env bash
# Runs each linter on its share of the given files, or of all that Git does not ignore.
# Call it through `./dev lint`, which installs the linters.
set -uo pipefail
cd "$(dirname "$0")/.." || exit
PATH=$PWD/tools/node_modules/.bin:$PATH

if (($#)); then
  mapfile -t files < <(git ls-files --cached --others --exclude-standard -- "$@")
else
  mapfile -t files < <(git ls-files --cached --others --exclude-standard)
fi
if ((${#files[@]} == 0)); then
  echo "lint: found no file to check" >&2
  exit 2
fi

failed=()

# check PATTERN COMMAND...: runs COMMAND on the files whose path matches PATTERN, if any do.
check() {
  local pattern=$1 file matching=()
  shift
  for file in "${files[@]}"; do
    if [[ -f $file && $file =~ $pattern ]]; then matching+=("$file"); fi
  done
  ((${#matching[@]})) || return 0
  echo "lint: $1 on ${#matching[@]} files"
  "$@" "${matching[@]}" || failed+=("$1")
}

# The rules of buf span files, so it always reads the whole module.
buf_module() {
  buf lint proto && buf format --diff --exit-code proto
}

mypy_without_tests() {
  local file status=0
  for file in "$@"; do
    [[ $file == tests/* || $file == *_test.py || $file == python/* || $file == examples/python/* ]] && continue
    mypy --disallow-untyped-defs --ignore-missing-imports --no-error-summary "$file" || status=1
  done
  return "$status"
}

# The package is checked whole, and with the examples that use it. The repository's own folder
# named matcher would hide it from the root.
mypy_python_package() {
  (cd python && mypy --strict --no-error-summary matcher generate.py ../examples/python)
}

# Checks the whole example, against types made from the .proto and those of Debian's Node.js.
tsc_node_example() {
  rm -rf examples/node/gen
  npm run --silent --prefix examples/node generate &&
    tsc --checkJs --noEmit --allowJs --strict --skipLibCheck --module node16 --target es2022 \
      --lib es2022 --typeRoots tools/node_modules/@types --types node examples/node/*.js
}

check '\.(cc|h)$' clang-format --dry-run --Werror
check '(\.(bazel|bzl|BUILD)|(^|/)WORKSPACE)$' buildifier -mode=check -lint=warn
check '^proto/.*(\.proto|buf\.yaml)$' buf_module
check '(\.sh|^dev|^\.ci/run)$' shellcheck
check '\.py$' flake8 --max-line-length=100
check '\.py$' mypy_without_tests
check '^(examples/)?python/.*\.py$' mypy_python_package
check '^examples/node/.*\.js(on)?$|/matcher\.proto$' tsc_node_example
check '\.(cc|h)$' tools/tidy.py

if ((${#failed[@]})); then
  echo "lint: FAILED: ${failed[*]}" >&2
  exit 1
fi
echo "lint: clean"
