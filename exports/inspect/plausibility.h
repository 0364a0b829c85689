// Tests whether a log, as the proposal reads it, is a plausible picture of one market.
#pragma once

#include <cstddef>
#include <optional>
#include <string>

#include "exports/inspect/proposal.h"
#include "matcher/log/market_log.h"

namespace matcher::internal {

// Asks whether the rows are of several days that were stacked, too coarsely timed, or of several
// markets.
void QuestionMarket(const MarketLog& log, Proposal& proposal);

// Asks whether the trips are too few to supply each other's sellers, or are of a closed fleet.
void QuestionSupply(const MarketLog& log, Proposal& proposal);

// The sellers that the log's jobs keep busy at nearly the peak, ignoring travel between jobs.
size_t FleetFor(const MarketLog& log, const Proposal& proposal);

// The part of a log in which both sides arrive as they did in the market.
struct SoundPart {
  std::optional<double> from;
  std::optional<double> to;
  std::string warning;  // Why, unless the reader has said so.
};

// Leaves out arrivals days away from the rest. With `trips`, it also leaves out the start, which
// lacks the sellers freed by earlier trips, and the end, which lacks buyers. `whole` says that the
// log has the file's last rows.
SoundPart FindSoundPart(const MarketLog& log, bool trips, bool whole);

}  // namespace matcher::internal
