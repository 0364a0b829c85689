"""Measures Matcher against peers in the same run. A higher ratio is better."""

import argparse
import dataclasses
import importlib
import json
import os
import pkgutil
import subprocess
import sys

from bench import suites
from bench.harness import BenchmarkError, Row, build, output_of


def format_details(row: Row) -> str:
    return " ".join(
        f"{key}={value:.4g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in row.details.items()
    )


def print_table(rows: list[Row]) -> None:
    width = max(len(name) for name in ["name", *(row.name for row in rows)])
    print(f"{'name':<{width}}  {'ratio':>9}  {'target':>7}  met  details")
    for row in rows:
        met = "yes" if row.met else "NO"
        print(f"{row.name:<{width}}  {row.ratio:9.3f}  {row.target:7g}  {met:<3}  ", end="")
        print(format_details(row))


def main() -> int:
    known = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser(
        prog="./dev bench",
        description=__doc__,
        epilog="A missed target shows in its row. The exit status is 1 if a suite could not run.",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object instead")
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"default: {' '.join(known)}")
    arguments = parser.parse_args()
    for name in arguments.suites:
        if name not in known:
            parser.error(f"there is no suite {name!r}; choose from {', '.join(known)}")

    # These override OpenBLAS's choice of kernels, which would slow a peer. It reads them as it
    # loads, so they must go before any suite is imported.
    for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(variable, None)
    # Its idle threads spin, which would count against a peer's CPU time.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"

    try:
        instruction_set = output_of([build("//bench:instruction_set")]).strip()
    except (subprocess.CalledProcessError, OSError) as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1
    rows: list[Row] = []
    errors: dict[str, str] = {}
    for name in dict.fromkeys(arguments.suites or known):
        print(f"bench: running {name}", file=sys.stderr)
        try:
            for row in importlib.import_module(f"bench.suites.{name}").run():
                rows.append(dataclasses.replace(row, name=f"{name}/{row.name}"))
        except (BenchmarkError, subprocess.CalledProcessError, ImportError, OSError) as error:
            errors[name] = str(error)
            print(f"bench: {name} failed: {error}", file=sys.stderr)

    if arguments.json:
        records = [{**dataclasses.asdict(row), "met": row.met} for row in rows]
        print(json.dumps({"instruction_set": instruction_set, "rows": records, "errors": errors}))
    else:
        print_table(rows)
        print(f"\nInstruction set: {instruction_set}")
    return 1 if errors else 0


if __name__ == "__main__":
    sys.exit(main())
