"""C++ rules with the options that Matcher's results depend on."""

load("@rules_cc//cc:cc_binary.bzl", "cc_binary")
load("@rules_cc//cc:cc_library.bzl", "cc_library")
load("@rules_cc//cc:cc_test.bzl", "cc_test")

# A fused multiply-add rounds once instead of twice, so results would differ between CPUs.
_COPTS = ["-std=c++20", "-ffp-contract=off"]

def matcher_library(name, copts = [], **kwargs):
    cc_library(name = name, copts = _COPTS + copts, **kwargs)

def matcher_binary(name, copts = [], **kwargs):
    cc_binary(name = name, copts = _COPTS + copts, **kwargs)

def matcher_test(name, deps, **kwargs):
    cc_test(name = name, copts = _COPTS, deps = deps + ["@googletest//:gtest_main"], **kwargs)
