#!/usr/bin/env python3
"""Writes compile_commands.json for clangd, from the root of the repository.

Bazel compiles a folder's sources as one unit, so its own commands would name none of them.
"""

import json
import subprocess
from pathlib import Path

from compiler_flags import LANGUAGE, build_generated_code


def main() -> None:
    flags = LANGUAGE + build_generated_code()
    files = subprocess.check_output(
        ["git", "ls-files", "--cached", "--others", "--exclude-standard", "*.cc"], text=True
    ).splitlines()
    commands = [
        {"directory": str(Path.cwd()), "file": file, "arguments": ["g++", *flags, "-c", file]}
        for file in files
    ]
    Path("compile_commands.json").write_text(json.dumps(commands, indent=1) + "\n")
    print(f"Wrote compile_commands.json, for {len(commands)} files.")


if __name__ == "__main__":
    main()
