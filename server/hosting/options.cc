#include "server/hosting/options.h"

#include <chrono>
#include <cstdio>

namespace matcher {

double SystemTime() {
  return std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch()).count();
}

void PrintWarning(const absl::Status& problem) {
  std::fprintf(stderr, "warning: %s\n", problem.ToString().c_str());
}

}  // namespace matcher
