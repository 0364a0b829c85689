"""The flags with which Clang's tools read a source file, from the root of the repository."""

import subprocess
from pathlib import Path

LANGUAGE = ["-std=c++20", "-I.", "-isystem/usr/include/postgresql", "-DNDEBUG"]


def bazel(command: str, *arguments: str) -> list[str]:
    return subprocess.check_output(
        ["bazel", command, "--noshow_progress", *arguments], text=True
    ).splitlines()


def build_generated_code() -> list[str]:
    """Returns the flags that find the generated headers."""
    bazel("build", *bazel("query", 'kind("cc_proto_library|grpc_sources", //proto/...)'))
    output = Path(bazel("info", "bazel-bin")[0])
    roots = sorted(package.parent for package in (output / "proto").rglob("matcher"))
    return [f"-isystem{root}" for root in [output, *roots]]
