#!/usr/bin/env python3
"""Runs clang-tidy on the given C++ files, from the root of the repository.

Nearly all of clang-tidy's time goes to library headers, so each folder's files are checked as one
translation unit. Files whose private names collide are split into smaller units.
"""

import os
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from compiler_flags import LANGUAGE, build_generated_code

INCLUDE = re.compile(r'^#include "(.+)"', re.MULTILINE)
# A program's entry point, or a file that Highway includes once per instruction set.
STANDS_ALONE = re.compile(r"^int main\(|^BENCHMARK_MAIN|foreach_target\.h", re.MULTILINE)
COMPILE_ERROR = re.compile(r"^(\S+?):\d+:\d+: error: .*\[clang-diagnostic-error\]$", re.MULTILINE)


def includes_generated_code(files: list[Path]) -> bool:
    seen, pending = set(files), list(files)
    while pending:
        for header in map(Path, INCLUDE.findall(pending.pop().read_text())):
            if header.name.endswith(".pb.h"):
                return True
            if header not in seen and header.is_file():
                seen.add(header)
                pending.append(header)
    return False


def group_by_folder(files: list[Path]) -> list[list[Path]]:
    """Largest first, so that no core is left with a long job at the end."""
    groups = defaultdict(list)
    for file in sorted(files):
        groups[file if STANDS_ALONE.search(file.read_text()) else file.parent].append(file)
    return sorted(groups.values(), key=len, reverse=True)


def tidy(files: list[Path], flags: list[str]) -> str:
    """Returns the findings, or nothing if the files are clean."""
    with tempfile.NamedTemporaryFile("w", suffix=".cc") as unit:
        unit.writelines(f'#include "{file}"  // NOLINT\n' for file in files)
        unit.flush()
        result = subprocess.run(
            ["clang-tidy", "--quiet", "--config-file=.clang-tidy", unit.name, "--", *flags],
            capture_output=True,
            text=True,
        )
    if result.returncode == 0:
        return ""
    broken = {Path(name) for name in COMPILE_ERROR.findall(result.stdout)}
    if not broken or len(files) == 1:
        return result.stdout or result.stderr or f"clang-tidy failed on {files[0]}\n"
    apart = [file for file in files if file in broken]
    if len(apart) in (0, len(files)):
        apart = files[: len(files) // 2]
    return tidy(apart, flags) + tidy([file for file in files if file not in apart], flags)


def main() -> int:
    files = [Path(name) for name in sys.argv[1:]]
    # The compiler's own warnings are the build's job.
    flags = [*LANGUAGE, "-w"]
    if includes_generated_code(files):
        flags += build_generated_code()
    clean = True
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        for findings in pool.map(lambda group: tidy(group, flags), group_by_folder(files)):
            print(findings, end="", flush=True)
            clean = clean and not findings
    return 0 if clean else 1


if __name__ == "__main__":
    sys.exit(main())
