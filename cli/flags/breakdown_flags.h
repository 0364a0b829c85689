// The flags that show who pays, --by and --agents, and what a report says of the other flags.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>

#include "absl/status/statusor.h"
#include "cli/flags/command.h"
#include "cli/flags/log_flags.h"
#include "cli/report/breakdown.h"
#include "cli/report/provenance.h"
#include "matcher/calibration/log_study.h"

namespace matcher::cli {

class BreakdownFlags {
 public:
  void Declare(Flags& flags);
  // Without --agents, for a log whose lines nobody can look up.
  void DeclareBy(Flags& flags);

  bool given() const { return by_ || !agents_path_.empty(); }
  // The column that the reader must keep as each row's segment; empty if there is none.
  std::string column() const;
  const std::string& agents_path() const { return agents_path_; }

  // Compares `replays` with the one at `greedy`, and writes the agents of those in `listed`.
  absl::StatusOr<Breakdown> Of(const MarketLog& log, std::span<const PolicyReplay> replays,
                               size_t greedy, std::span<const PolicyReplay> listed,
                               bool for_report) const;
  // Replays greedy and the study's advice on the market that it reconstructed, and writes the
  // agents of the advice. A review also has the policy in use, and one on trial in place of the
  // advice. `config` is the one that was studied.
  absl::StatusOr<Breakdown> Of(const LogStudy& study, const MarketConfig& config) const;

 private:
  std::optional<std::string> by_;
  std::string agents_path_;
};

// For the report of a log that `input` read. It adds the values that the flags supply.
Provenance ProvenanceOf(std::string command, const MarketLog& log, const LogInput& input);

}  // namespace matcher::cli
