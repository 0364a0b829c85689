// simulator FIRST_SEED COUNT BUG: prints each run's transcript, and then a line `end SEED`.
#include <iostream>

#include "absl/strings/numbers.h"
#include "tests/faults/simulation/world.h"

int main(int count, char** words) {
  uint64_t first = 0;
  uint64_t runs = 0;
  int bug = 0;
  if (count != 4 || !absl::SimpleAtoi(words[1], &first) || !absl::SimpleAtoi(words[2], &runs) ||
      !absl::SimpleAtoi(words[3], &bug)) {
    std::cerr << "usage: simulator FIRST_SEED COUNT BUG\n";
    return 2;
  }
  std::ios::sync_with_stdio(false);
  // What is set up on first use allocates, which would make a seed's run depend on those before it.
  std::ostream nowhere(nullptr);
  for (uint64_t seed = 0; seed < 12; ++seed)
    matcher::simulation::Simulate(seed, matcher::simulation::Bug::kNone, nowhere);
  for (uint64_t seed = first; seed < first + runs; ++seed) {
    matcher::simulation::Simulate(seed, static_cast<matcher::simulation::Bug>(bug), std::cout);
    std::cout << "end " << seed << std::endl;
  }
  return 0;
}
