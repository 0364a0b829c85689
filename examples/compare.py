#!/usr/bin/env python3
"""Compares the last result in each of two outputs of `matcher replay --json`.

Usage: compare.py POLICY.json BASELINE.json
"""

import json
import sys
from pathlib import Path


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    chosen, baseline = (json.loads(Path(name).read_text())["results"][-1] for name in sys.argv[1:])
    for result in (baseline, chosen):
        print(f"{result['policy']} earned {result['total_utility']:,.1f}"
              f" from {result['matches']:,} matches;"
              f" {result['buyers']['abandoned_fraction']:.0%} of buyers and"
              f" {result['sellers']['abandoned_fraction']:.0%} of sellers gave up.")
    if baseline["total_utility"] > 0:
        change = chosen["total_utility"] / baseline["total_utility"] - 1
        print(f"That is {abs(change):.1%} {'less' if change < 0 else 'more'} than"
              f" {baseline['policy']}, on the log that the policy was tuned on.")


if __name__ == "__main__":
    main()
