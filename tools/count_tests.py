#!/usr/bin/env python3
"""Prints how many test cases passed, failed and were skipped in runs of `bazel test`.

Each argument is a run's --build_event_json_file. That names the run's own reports, so one left
over from an earlier run is never counted.
"""

import json
import sys
from collections import Counter
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse
from xml.etree import ElementTree


def outcome(case: ElementTree.Element) -> str:
    if case.find("failure") is not None or case.find("error") is not None:
        return "failed"
    skipped = case.find("skipped") is not None or case.get("status") == "notrun"
    return "skipped" if skipped else "passed"


def count_cases(result: dict[str, Any]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for output in result.get("testActionOutput", []):
        if output["name"] == "test.xml":
            report = ElementTree.parse(unquote(urlparse(output["uri"]).path))
            counts.update(map(outcome, report.iter("testcase")))
    # A leak, for one, fails a program after it has reported that every case passed.
    if result.get("status") != "PASSED":
        counts["failed"] = max(1, counts["failed"])
    return counts


def main() -> None:
    counts: Counter[str] = Counter()
    for name in sys.argv[1:]:
        for event in map(json.loads, Path(name).read_text().splitlines()):
            if "testResult" in event:
                counts += count_cases(event["testResult"])
    print(counts["passed"], counts["failed"], counts["skipped"])


if __name__ == "__main__":
    main()
