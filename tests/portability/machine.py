"""Finds or fetches what the portability tests need, and skips a test that lacks something."""

import os
import shutil
import subprocess
import unittest
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "matcher"
ARM_LIBRARIES = """libabsl-dev libarchive-dev libexpat1-dev libgmock-dev libgrpc++-dev libgtest-dev
libpq-dev libutf8proc-dev libzstd-dev
libhwy-dev libnats-dev libprotobuf-dev libsqlite3-dev libssl-dev prometheus-cpp-dev zlib1g-dev"""
# The cross compiler brings its own.
ARM_RUNTIME = ("libc6", "libc6-dev", "libc-dev-bin", "libgcc-s1", "libstdc++6", "linux-libc-dev")


def output(*command, **options):
    process = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    if process.returncode != 0:
        raise AssertionError(f"{command} failed:\n{process.stdout}{process.stderr}"[-20_000:])
    return process.stdout.strip()


def debian_program(name, package):
    if not shutil.which(name):
        raise unittest.SkipTest(f"there is no {name}: sudo apt install {package}")
    return shutil.which(name)


def conda_prefix(name, *packages):
    prefix = CACHE / name
    mark = prefix / ".installed"
    if not mark.exists() or mark.read_text() != " ".join(packages):
        if not shutil.which("micromamba"):
            raise unittest.SkipTest(f"install micromamba, which fetches {' '.join(packages)}")
        output("micromamba", "create", "-qy", "-p", prefix, "--override-channels",
               "-c", "conda-forge", *packages)
        mark.write_text(" ".join(packages))
    return prefix


def arm_libraries():
    """Debian's arm64 packages, unpacked into a folder. The machine's own are not touched."""
    state, root = CACHE / "arm64/apt", CACHE / "arm64/root"
    if (root / ".installed").exists() and (root / ".installed").read_text() == ARM_LIBRARIES:
        return root
    for folder in ("lists", "archives"):
        (state / folder / "partial").mkdir(parents=True, exist_ok=True)
    (state / "status").touch()
    apt = [debian_program("apt-get", "apt"), "-qq"] + [f"-o{option}" for option in (
        "APT::Architecture=arm64", "APT::Architectures=arm64", f"Dir::State={state}",
        f"Dir::State::status={state}/status", f"Dir::Cache={state}")]
    output(*apt, "update")
    output(*apt, "install", "-y", "--download-only", "--no-install-recommends",
           *ARM_LIBRARIES.split())
    shutil.rmtree(root, ignore_errors=True)
    for package in (state / "archives").glob("*.deb"):
        if package.name.split("_")[0] not in ARM_RUNTIME:
            output("dpkg-deb", "-x", package, root)
    for link in root.rglob("*.so*"):
        if link.is_symlink() and (target := link.readlink()).is_absolute():
            link.unlink()
            link.symlink_to(root / target.relative_to("/"))
    (root / ".installed").write_text(ARM_LIBRARIES)
    return root
