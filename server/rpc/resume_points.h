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

// A request with a market_id needs none of this. Without one, the sequence is all there is to go
// by, so this remembers which sequences the server gave out for each name's last two markets.
// Thread-safe.
class ResumePoints {
 public:
  struct Point {
    const std::string& market;
    uint64_t market_id;
    uint64_t sequence;
  };

  explicit ResumePoints(size_t max_names) : max_names_(max_names) {}

  // A watch was sent all up to there.
  void NoteSent(Point point);
  // A watch has ended there.
  void NoteEnded(Point point);
  // An answer gave it as a place to start from.
  void NoteShown(Point point);
  // OUT_OF_RANGE if it comes from the name's earlier market, by all that this server knows.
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
