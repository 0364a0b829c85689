// Random formulas that carry their own meaning, so that the naive market needs no parser.
#pragma once

#include <cstddef>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>

#include "matcher/base/random.h"
#include "matcher/config.h"

namespace matcher::test {

struct PairFacts {
  BySide<const Visit*> visits;
  std::optional<double> score;
  double now = 0;
  double travel_time = 0;
  double start_in = 0;
};

struct Expression {
  // Whether it reads `name`, such as "score" or "buyer.seats", and never asks has() of it.
  bool Requires(const std::string& name) const {
    return names.contains(name) && !names.contains("has(" + name + ")");
  }

  std::string text;  // With no needless parentheses.
  // A condition gives 0 or 1. NaN is CEL's error.
  std::function<double(const PairFacts&)> value;
  std::set<std::string> names;
  int precedence = 0;
};

// The meaning of each text that was drawn.
using Phrasebook = std::map<std::string, Expression>;

// What formulas may read, besides values, classes, tags, the attribute "level", which every agent
// must have, and the attribute "seats".
struct Vocabulary {
  bool distance = false;
  bool dot = false;
  bool score = false;
  bool time = false;
  bool trip = true;  // travel_time, and start_in if `time` is set.
};

Expression DrawNumber(Random& random, const Vocabulary& words, size_t depth);
Expression DrawCondition(Random& random, const Vocabulary& words, size_t depth);

// Draws the utility, if that is a formula, and some of allow, priority and travel_time.
void DrawFormulas(Random& random, Vocabulary words, size_t depth, MarketConfig& config,
                  Phrasebook& book);

}  // namespace matcher::test
