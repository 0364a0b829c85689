#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "cli/io/scratch_file.h"
#include "matcher/v1/matcher.pb.h"

namespace matcher::cli {

// Times above this are written as dates, since the reader could mistake such numbers for another
// unit.
inline constexpr double kFirstDatedTime = 30'000;

inline constexpr char kFiltersLeftOut[] =
    "Some attributes, which no range asks for, are left out: they have over 256 names, or a name "
    "with a space at an end.";

inline constexpr char kScoreTtlsLeftOut[] =
    "Some scores had a ttl, which a pairs file does not hold, so a replay keeps them for longer.";

// Turns a market's events into a log, of the visits that begin within a window of time.
class HistoryLog {
 public:
  virtual ~HistoryLog() = default;

  // Takes events in order, from any point in the history.
  virtual absl::Status Add(const v1::Event& message) = 0;

  // `now` is the market's time, until which the waiting agents are known to have stayed.
  virtual absl::Status WriteLog(const std::string& path, double now) = 0;
  virtual absl::Status WritePairs(const std::string& path) = 0;

  virtual uint64_t visit_count() const = 0;
  // Whether the log includes this visit, which must already have arrived.
  virtual bool Keeps(uint64_t token) const = 0;
  // What the files written so far could not express.
  virtual std::vector<std::string> Warnings() const = 0;
};

// Writes a pairs file. Each score is a v1::Match, with the sequence and the time of the event that
// gave it.
absl::Status WriteScores(ScratchFile& scores, bool dated, const std::string& path);

// A row for each visit. With `values`, it has that column even if every value is 0.
absl::StatusOr<std::unique_ptr<HistoryLog>> MakeVisitLog(double from, double to, bool values);
// A row for each event, which replays to the market's own matches.
absl::StatusOr<std::unique_ptr<HistoryLog>> MakeEventLog(double from, double to);

}  // namespace matcher::cli
