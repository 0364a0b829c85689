// Reads an excerpt with the real reader, and mends a proposal that would lose a kind of row.
#pragma once

#include <span>

#include "absl/status/statusor.h"
#include "exports/inspect/proposal.h"
#include "exports/read_options.h"
#include "matcher/log/market_log.h"

namespace matcher::internal {

// Reads the excerpts as one log, as a command would read their files.
absl::StatusOr<MarketLog> ReadExcerpts(std::span<const Proposal* const> proposals,
                                       const ReadOptions& options);

struct Rehearsal {
  // The options that read the file. They skip bad rows, have a config whose utility the columns
  // allow, and take one answer to each question that blocks.
  ReadOptions options;
  absl::StatusOr<MarketLog> log;
};

// `given` is the user's options. If the proposal would skip most rows of some kind, such as the
// requests that nobody served, this takes out the picks that cause it. It adds a question whether
// or not that helps.
Rehearsal Rehearse(Proposal& proposal, const ReadOptions& given);

}  // namespace matcher::internal
