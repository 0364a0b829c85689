// Turns a market's events into a log: one row for each visit, in order of arrival.
#pragma once

#include <cstdint>
#include <string>
#include <unordered_set>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "cli/scratch_file.h"
#include "matcher/agent.h"
#include "matcher/log/writer.h"
#include "matcher/v1/matcher.pb.h"

namespace matcher::cli {

// A row is complete only when its agent has left, which may be much later, so rows wait on disk.
// Memory holds the ids of the waiting agents.
class VisitLog {
 public:
  // Keeps the visits that begin at `from` or later, and before `to`.
  static absl::StatusOr<VisitLog> Create(double from, double to);

  // Writes the value column even if every value is 0.
  void KeepValues() { layout_.values = true; }

  // Takes events in order, from any point in the history.
  absl::Status Add(const v1::Event& message);

  // `now` is the market's time, until which the waiting agents are known to have stayed.
  absl::Status WriteLog(const std::string& path, double now);
  absl::Status WritePairs(const std::string& path);

  uint64_t visit_count() const { return visit_count_; }
  // What the files written so far could not express.
  std::vector<std::string> Warnings() const;

 private:
  // What later events tell about a visit.
  struct Fate {
    double deadline = kNever;
    double departure_time = kNever;
    Outcome outcome = Outcome::kWaiting;
  };

  VisitLog(double from, double to, ScratchFile visits, ScratchFile fates, ScratchFile pairs)
      : from_(from),
        to_(to),
        visits_(std::move(visits)),
        fates_(std::move(fates)),
        pairs_(std::move(pairs)) {}

  bool Keeps(uint64_t token) const { return first_token_ <= token && token <= last_token_; }
  absl::StatusOr<Fate> ReadFate(uint64_t token);
  absl::Status WriteFate(uint64_t token, const Fate& fate);

  absl::Status Arrive(const v1::Event::Entry& entry);
  absl::Status Update(const v1::Event::Entry& entry);
  absl::Status Leave(const v1::Party& party, Outcome outcome);
  absl::Status Decline(const v1::Party& party, bool returned);
  absl::Status AddPairs(const v1::Event::Entry& entry);
  void WidenLayout(const Visit& visit);

  double from_;
  double to_;
  ScratchFile visits_;  // Of v1::Visit.
  ScratchFile fates_;   // A Fate at the place of each token.
  ScratchFile pairs_;   // Of v1::Match.
  std::unordered_set<std::string> waiting_;
  LogLayout layout_{.outcomes = true};
  bool uneven_features_ = false;
  double time_ = -kNever;
  uint64_t first_token_ = UINT64_MAX;
  uint64_t last_token_ = 0;
  uint64_t visit_count_ = 0;
  uint64_t score_count_ = 0;
  uint64_t update_count_ = 0;
  uint64_t decline_count_ = 0;
  uint64_t rescore_count_ = 0;
};

}  // namespace matcher::cli
