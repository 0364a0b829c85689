"""Matcher's C++ rules, with the options that its results depend on."""

load("@rules_cc//cc:cc_binary.bzl", "cc_binary")
load("@rules_cc//cc:cc_library.bzl", "cc_library")
load("@rules_cc//cc:cc_test.bzl", "cc_test")
load("@rules_cc//cc/common:cc_info.bzl", "CcInfo")

# A fused multiply-add rounds once instead of twice, so results would differ between CPUs.
# In position-independent code, GCC inlines no public function without the last option.
_COPTS = ["-std=c++20", "-ffp-contract=off", "-fno-semantic-interposition"]

# GCC takes an included source file for a header, in which a private type is a mistake.
_UNIT_START = """#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic ignored "-Wsubobject-linkage"
#endif
"""

def _unit_impl(ctx):
    includes = ['#include "%s/%s"\n' % (ctx.label.package, name) for name in ctx.attr.sources]
    ctx.actions.write(ctx.outputs.out, _UNIT_START + "".join(includes))

_unit = rule(
    implementation = _unit_impl,
    attrs = {"out": attr.output(), "sources": attr.string_list()},
)

def _as_one_unit(name, srcs):
    """Joins a target's source files into one translation unit.

    Most of the compiler's time goes to libraries' headers and templates, which a unit reads and
    instantiates once. The price is that the files' private names must differ.

    Returns:
        What to compile, and the files that it includes.
    """
    sources = [source for source in srcs if source.endswith(".cc")]
    if len(sources) < 2:
        return srcs, []
    unit = "all_of_%s.cc" % name
    _unit(name = name + "_unit", out = unit, sources = sources, tags = ["manual"])
    headers = [source for source in srcs if source not in sources]
    return select({
        str(Label("//bazel:separately")): srcs,
        "//conditions:default": headers + [unit],
    }), sources

def matcher_library(name, srcs = [], kernels = [], copts = [], **kwargs):
    """`kernels` are sources that Highway includes once for each instruction set."""
    srcs, included = _as_one_unit(name, srcs)
    cc_library(
        name = name,
        srcs = srcs + kernels,
        textual_hdrs = included + kernels,
        copts = _COPTS + copts,
        **kwargs
    )

def matcher_binary(name, copts = [], **kwargs):
    cc_binary(name = name, copts = _COPTS + copts, **kwargs)

def matcher_test(name, srcs, deps, **kwargs):
    srcs, included = _as_one_unit(name, srcs)
    cc_library(name = name + "_sources", textual_hdrs = included, testonly = True)
    deps = deps + [name + "_sources", "@googletest//:gtest_main"]
    cc_test(name = name, srcs = srcs, copts = _COPTS, deps = deps, **kwargs)

def _without_headers_impl(ctx):
    return [CcInfo(linking_context = ctx.attr.library[CcInfo].linking_context)]

# Bazel 4 has no `implementation_deps`.
_without_headers = rule(
    implementation = _without_headers_impl,
    attrs = {"library": attr.label(providers = [CcInfo])},
)

def matcher_public_library(name, hdrs, implementation, deps):
    """Links `implementation`, but lets users include only `hdrs` and the headers of `deps`."""
    _without_headers(name = name + "_code", library = implementation)
    cc_library(
        name = name,
        hdrs = hdrs,
        visibility = ["//visibility:public"],
        deps = deps + [name + "_code"],
    )
