// What `matcher load` prints.
#pragma once

#include <cstdint>
#include <vector>

#include "cli/load/step.h"

namespace matcher::cli {

struct LoadRow {
  double offered_rate = 0;
  uint64_t waiting = 0;  // After the last answer.
  LoadResult result;
};

void PrintLoadText(const std::vector<LoadRow>& rows);
void PrintLoadJson(const std::vector<LoadRow>& rows);

}  // namespace matcher::cli
