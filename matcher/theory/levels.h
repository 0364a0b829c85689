// The stationary law of a Markov chain whose states lie in levels, and whose every move goes one
// level up or down. It takes about width^3 steps a level, and never subtracts, so the smallest
// probabilities keep their digits.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

namespace matcher::internal {

struct Move {
  size_t to = 0;  // A state of the next level.
  double rate = 0;
};

struct LevelState {
  // Every state needs a rate up, and above the lowest level a rate down. Moves that would leave
  // the lowest or the highest level are ignored.
  std::array<Move, 2> up;
  std::array<Move, 2> down;
};

using Level = std::vector<LevelState>;

// The probability of each state of each level, lowest level first.
std::vector<std::vector<double>> SolveLevels(const std::vector<Level>& levels);

}  // namespace matcher::internal
