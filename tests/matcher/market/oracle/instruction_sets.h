#pragma once

#include <cstdint>
#include <string_view>

#include "gtest/gtest.h"
#include "hwy/targets.h"
#include "matcher/market.h"

namespace matcher::test {

// Runs `body` once with each instruction set that this machine has.
template <typename Body>
void OnEveryInstructionSet(Body body) {
  for (const int64_t target : hwy::SupportedAndGeneratedTargets()) {
    const std::string_view name = target <= HWY_AVX3_DL ? "AVX3+VNNI" : hwy::TargetName(target);
    SCOPED_TRACE(name);
    hwy::SetSupportedTargetsForTest(target);
    EXPECT_EQ(InstructionSet(), name);
    body();
  }
  hwy::SetSupportedTargetsForTest(0);
}

}  // namespace matcher::test
