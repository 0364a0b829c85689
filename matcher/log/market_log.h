// A market log in memory: one row per agent.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "matcher/agent.h"
#include "matcher/config.h"

namespace matcher {

// How a logged stay ended. kUnknown counts as giving up, unless a patience is assumed.
enum class Outcome : uint8_t { kMatched, kAbandoned, kExpired, kWaiting, kUnknown };

struct LogRow {
  Agent agent;  // Without scores.
  double arrival_time = 0;
  // How long it was seen to wait: `patience`, or departure_time - arrival_time. An agent with the
  // outcome `waiting` and no departure stays until the last time in the log. kNever if the log
  // says nothing about patience.
  double stay = kNever;
  // True if it would have waited longer than `stay`.
  bool censored = false;
  // True for a fleet's seller, and for an agent that scaling added. The latter has the line, the
  // stay and the outcome of the row that it is modelled on, so it is no further evidence.
  bool synthetic = false;
  // True for the buyer of a trip that was not made, even if the row does not say when it left.
  bool unserved = false;
  // Where it starts in its file, from 1; 0 if it came from none.
  uint32_t line = 0;
  // Unset if `stay` is a patience that was given, and not a wait that was seen.
  std::optional<Outcome> outcome;
  // Breaks ties between rows and changes that have the same time.
  uint64_t order = 0;
  // For a buyer: how long its match keeps the seller busy, and where the seller ends up.
  double duration = 0;
  std::optional<Location> end_location;
  std::string segment;  // Its cell in ReadOptions::segment_column.
};

// An event other than an arrival. A replay skips one that no longer applies, such as an update of
// an agent who has matched.
struct LogChange {
  // Kinds other than kUpdate occur only in logs exported from a server. Later versions may add
  // kinds.
  enum class Kind : uint8_t {
    kUpdate,
    kWithdrawal,
    kDecline,
    kBatch,
    kPause,
    kResume,
    kMatch,
    kRematch,
    kRestart,  // The market was not served since the change before this.
    kDeferral  // The server let calls go ahead of work that was due.
  };

  Kind kind = Kind::kUpdate;
  uint32_t row = 0;  // For a decline or a dispatcher's match, the buyer's.
  double time = 0;
  uint64_t order = 0;
  uint32_t line = 0;
  AgentUpdate update;
  uint32_t seller_row = 0;
  // For a decline: which parties return to the pool.
  BySide<bool> returns;
  std::optional<double> retry_after;
  std::optional<double> ttl;  // For a decline: the new one of those who return.
  double utility = 0;         // Of a dispatcher's match.
  // For a deferral, as in the Deferred event.
  uint64_t steps = 0;
  double until = 0;

  bool has_row() const { return kind <= Kind::kDecline || kind == Kind::kMatch; }
  bool has_seller_row() const { return kind == Kind::kDecline || kind == Kind::kMatch; }
};

// A line of the pairs file. An id that comes back gives one for each two visits that overlap.
struct ScoredPair {
  BySide<uint32_t> rows;
  double utility = 0;
};

struct MarketLog {
  std::vector<LogRow> rows;  // By arrival time; ties in file order.
  std::vector<ScoredPair> pairs;
  bool dated = false;         // Times were dates, and are seconds since 1970 here.
  bool has_values = false;    // Some row had a value.
  BySide<std::string> files;  // The name of the file that each side came from, if any.
  size_t skipped_rows = 0;
  std::vector<uint32_t> skipped_lines;  // Where each of those starts in its file, in any order.
  // What the reader noticed, each a sentence for the user.
  std::vector<std::string> warnings;
  std::vector<LogChange> changes;  // By time, and then by order.
  // Set only for a log exported from a server, which holds every call in order up to this time.
  std::optional<double> recorded_until;
  bool has_offers = false;  // Some exported match was an offer.
  // Each column that was read: Matcher's name for it, and the file's.
  std::vector<std::pair<std::string, std::string>> columns;
  // The rows were trips, so a buyer without an outcome was served, after a wait that was not seen.
  bool trips = false;
  // Places were flat x and y. Their locations keep the distances, but are nowhere in particular.
  bool flat = false;
  // If above 0, the sellers are a fleet of this many, who come back after each job and never leave.
  size_t fleet = 0;
  // How many times the file's buyers and sellers the rows are.
  BySide<double> scale = {1, 1};
  // The log as it was read, if scaling or a fleet has changed it since. The outcomes were seen in
  // that market, unless the file is a sample that the scale corrects.
  std::shared_ptr<const MarketLog> original;

  // Names a row in an error: "taxi.csv, line 7".
  std::string Place(const LogRow& row) const {
    if (row.line == 0) return "agent " + row.agent.id;
    return files[row.agent.side] + ", line " + std::to_string(row.line);
  }
};

namespace internal {

// Chooses `distance` for a surplus utility that leaves it unset: locations if any row has one, and
// otherwise features if there are any. For a log exported from a server, every row must have a
// location, since the server accepted them all.
inline void SettleDistance(const MarketLog& log, Utility& utility) {
  auto* surplus = std::get_if<SurplusUtility>(&utility);
  if (surplus == nullptr || surplus->distance) return;
  const auto placed = [](const LogRow& row) { return row.agent.location.has_value(); };
  const auto described = [](const LogRow& row) { return !row.agent.features.empty(); };
  const bool locations = log.recorded_until ? std::ranges::all_of(log.rows, placed)
                                            : std::ranges::any_of(log.rows, placed);
  surplus->distance = locations || std::ranges::none_of(log.rows, described)
                          ? DistanceKind::kLocation
                          : DistanceKind::kFeatures;
}

}  // namespace internal
}  // namespace matcher
