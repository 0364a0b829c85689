#!/usr/bin/env bash
# Fuzzes the reader under AddressSanitizer and UBSan: tests/exports/fuzz.sh [SECONDS [FOLDER]]
# Needs clang and libclang-rt-dev. FOLDER keeps the build, the inputs and any crash-* file; once a
# crash is fixed, move its file to tests/exports/corpus, which the tests replay.
set -euo pipefail
seconds=${1:-60}
work=$(realpath -m -- "${2:-$(mktemp -d)}")
root=$(realpath "$(dirname "$0")/../..")
mkdir -p "$work/inputs"
cd "$work"
echo "fuzz: working in $work" >&2

flags=(-std=c++20 -O1 -gline-tables-only "-fsanitize=fuzzer,address,undefined"
  -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS)
read -ra libraries < <(pkg-config --libs absl_flat_hash_map absl_statusor absl_str_format absl_time expat \
  libarchive libutf8proc libzstd zlib)
printf '%s\0' "$root"/exports/{,*/}*.cc "$root"/matcher/text/*.cc \
  "$root"/{matcher/base/format,tests/exports/fuzz_target}.cc |
  xargs -0 -n 1 -P "$(nproc)" clang++ "${flags[@]}" -I "$root" -c
clang++ "${flags[@]}" ./*.o "${libraries[@]}" -o fuzz_reader
exec ./fuzz_reader -max_total_time="$seconds" -max_len=2048 -timeout=10 inputs "$root/tests/exports/corpus"
