"""A Bazel registry whose modules stand in for the real ones, over Debian's libraries."""

import json
import re
import shutil
from pathlib import Path

from machine import CHECKOUT, output

THIRD_PARTY = CHECKOUT / "third_party"
# For each module, the files of third_party that it holds, by their paths in it.
FILES = {
    "abseil-cpp": {f"absl/{file.stem}/BUILD.bazel": f"abseil/{file.name}"
                   for file in (THIRD_PARTY / "abseil").iterdir()},
    "boost.asio": {"BUILD.bazel": "system/boost_asio.BUILD"},
    "boost.beast": {"BUILD.bazel": "system/boost_beast.BUILD"},
    "boost.math": {"BUILD.bazel": "system/boost_math.BUILD"},
    "boringssl": {"BUILD.bazel": "system/openssl.BUILD"},
    "grpc": {"BUILD.bazel": "grpc/grpc.BUILD",
             "bazel/cc_grpc_library.bzl": "grpc/cc_grpc_library.bzl"},
    "prometheus-cpp": {"core/BUILD.bazel": "system/prometheus.BUILD"},
    "protobuf": {"BUILD.bazel": "protobuf/protobuf.BUILD",
                 "bazel/cc_proto_library.bzl": "protobuf/defs.bzl",
                 "bazel/proto_library.bzl": "protobuf/defs.bzl"},
} | {name: {"BUILD.bazel": f"system/{name}.BUILD"}
     for name in ("cli11", "highway", "libarchive", "libexpat", "nlohmann_json", "sqlite3",
                  "zlib", "zstd")}
PROGRAMS = {"grpc": "grpc_cpp_plugin", "protobuf": "protoc"}
RULES = {"cc_binary": "cc/cc_binary", "cc_library": "cc/cc_library", "cc_test": "cc/cc_test",
         "CcInfo": "cc/common/cc_info"}


def dependencies(module_file):
    """The name and version of each module that a consumer of this one resolves."""
    return [found.groups() for line in module_file.read_text().splitlines()
            if (found := re.match(r'bazel_dep\(name = "(.+?)", version = "(.+?)"', line))
            and "dev_dependency" not in line]


def put(path, text):
    """Also makes the file's folder a package."""
    path.parent.mkdir(parents=True, exist_ok=True)
    (path.parent / "BUILD.bazel").touch()
    path.write_text(text)


def fill_library(folder, name):
    text = ""
    for path, source in FILES[name].items():
        put(folder / path, (THIRD_PARTY / source).read_text())
        text += (folder / path).read_text()
    modules = re.findall(r'LINK_FLAGS\["([^"]+)"\]', text)
    flags = {module: output("pkg-config", "--libs", module).split() for module in modules}
    put(folder / "link_flags.bzl", f"LINK_FLAGS = {flags!r}\n")
    if name in PROGRAMS:
        (folder / PROGRAMS[name]).symlink_to(shutil.which(PROGRAMS[name]))
    if name == "protobuf":
        (folder / "google").symlink_to("/usr/include/google")


def fill_rules_cc(folder, built_in):
    if built_in:
        providers = (THIRD_PARTY / "rules_cc/providers.bzl").read_text()
        rules = ('load(":providers.bzl", "BuiltInCcInfo")\nCcInfo = BuiltInCcInfo\n'
                 + (THIRD_PARTY / "rules_cc/defs.bzl").read_text())
        put(folder / "cc/providers.bzl", providers)
    else:
        rules = Path(__file__).with_name("plain_cc.bzl").read_text()
    put(folder / "cc/defs.bzl", rules)
    for symbol, path in RULES.items():
        put(folder / f"{path}.bzl", f'load("//cc:defs.bzl", it = "{symbol}")\n{symbol} = it\n')


def write_registry(folder, installation, module_files):
    """Holds only what `module_files` and the Bazel in `installation` name. Returns its URL."""
    major = int((installation / "build-label.txt").read_text().split(".")[0])
    wanted = {("platforms", "0.0.7")}  # Bazel 7 asks for this one from its Java code.
    for file in [*module_files, installation / "embedded_tools/MODULE.bazel"]:
        wanted.update(dependencies(file))
    versions = dict(dependencies(CHECKOUT / "bazel/matcher_service/MODULE.bazel"))
    needs = 'bazel_dep(name = "{}", version = "{}", repo_name = "{}")\n'.format
    for name, version in wanted:
        source = folder / "sources" / name / version
        module = f'module(name = "{name}", version = "{version}")\n'
        if name in FILES:
            fill_library(source, name)
            module += needs("rules_cc", versions["rules_cc"], "rules_cc")
        if name == "grpc":
            module += needs("protobuf", versions["protobuf"], "com_google_protobuf")
        elif name == "platforms":
            shutil.copytree(installation / "platforms", source)
            module += 'use_repo(use_extension("//host:extension.bzl", "host_platform"), '
            module += '"host_platform")\n'
        elif name == "rules_cc":
            fill_rules_cc(source, built_in=major < 9)
        elif name == "rules_shell":
            put(source / "shell/sh_binary.bzl",
                "def sh_binary(name, **_):\n    native.filegroup(name = name)\n")
        if name == "platforms":
            (source / "MODULE.bazel").write_text(module)
        else:
            put(source / "MODULE.bazel", module)
        entry = folder / "modules" / name / version
        put(entry / "MODULE.bazel", module)
        put(entry / "source.json", json.dumps({"type": "local_path", "path": str(source)}))
    put(folder / "bazel_registry.json", "{}")
    return folder.as_uri()
