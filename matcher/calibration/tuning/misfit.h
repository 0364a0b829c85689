#pragma once

#include <string>

namespace matcher {

// A way in which a log differs from what replay can produce.
struct Misfit {
  // Whether the difference is both too large to ignore and beyond chance.
  bool fails() const { return size > 1; }
  std::string text() const { return finding + " " + question; }

  double size = 0;       // As a multiple of what is tolerated.
  std::string finding;   // What does not fit, for a person.
  std::string question;  // What to ask whoever made the log.
};

}  // namespace matcher
