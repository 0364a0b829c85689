#pragma once

#include <cstdint>
#include <ostream>

#include "tests/faults/simulation/store.h"

namespace matcher::simulation {

// Runs the real hosting and ownership code through some faulty seconds, on one thread and a clock
// of its own, so that the seed decides everything. One seed in four has a single server, and the
// others a cluster of three. Beside what traders.h describes, the transcript has a line
// `fault KIND` for each fault, and `stuck MARKET` if one never answers again.
void Simulate(uint64_t seed, Bug bug, std::ostream& transcript);

}  // namespace matcher::simulation
