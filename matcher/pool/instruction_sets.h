#pragma once

#include "hwy/base.h"

// Corrects the features that Highway lets the compiler use, so it comes before foreach_target.h.
//
// For AVX3_DL, Highway 1.0.3 checks that the CPU has AVX-512 VNNI, but enables AVX-VNNI. The
// compiler then prefers that encoding for narrow vectors, which is illegal on Ice Lake and Zen 4.
// Versions that have defined HWY_MAJOR by now are free of the fault.
#if HWY_ARCH_X86 && !defined(HWY_MAJOR) && !defined(__AVXVNNI__)
#if HWY_COMPILER_CLANG
#undef HWY_PUSH_ATTRIBUTES
#define HWY_PUSH_ATTRIBUTES(features) \
  HWY_PRAGMA(                         \
      clang attribute push(__attribute__((target(features ",no-avxvnni"))), apply_to = function))
#elif HWY_COMPILER_GCC
#undef HWY_PUSH_ATTRIBUTES
#define HWY_PUSH_ATTRIBUTES(features) \
  HWY_PRAGMA(GCC push_options) HWY_PRAGMA(GCC target features ",no-avxvnni")
#endif
#endif
