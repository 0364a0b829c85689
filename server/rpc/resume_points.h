// Notices a watcher that resumes on a new market with the sequence of a deleted one.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "absl/status/status.h"

namespace matcher::server {

// A watch that gives a market_id needs none of this. For those that do not, this remembers which
// sequences the server gave out for the last two markets of each name, and refuses a sequence that
// it gave only for the deleted one. It cannot tell after a restart or a move, or if it gave that
// sequence for both. Thread-safe.
class ResumePoints {
 public:
  struct Point {
    const std::string& market;
    uint64_t market_id;
    uint64_t sequence;
  };

  explicit ResumePoints(size_t max_names) : max_names_(max_names) {}

  // Records that a watch was sent every event up to `point`.
  void NoteSent(Point point);
  // Records that a watch ended at `point`.
  void NoteEnded(Point point);
  // Records that a response gave `point` as a place to start watching from.
  void NoteShown(Point point);
  // OUT_OF_RANGE if, as far as this server knows, `point` belongs to the name's deleted market.
  absl::Status Check(Point point);

 private:
  struct Given {
    uint64_t market_id = 0;
    uint64_t furthest = 0;
    // The latest few of each.
    std::vector<uint64_t> ended;
    std::vector<uint64_t> shown;
  };
  struct Name {
    Given earlier;
    Given present;
  };

  Name& NameOf(const Point& point);
  Given& GivenFor(const Point& point);

  const size_t max_names_;
  std::mutex mutex_;
  std::map<std::string, Name> names_;
};

}  // namespace matcher::server
