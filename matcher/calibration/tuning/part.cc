#include "matcher/calibration/tuning/part.h"

#include <algorithm>
#include <utility>

#include "matcher/base/status_macros.h"
#include "matcher/engine/deadline.h"

namespace matcher {
namespace {

// Tuning replays each half some hundreds of times, so these bound the calibrator's time.
constexpr size_t kRowsPerHalf = 30'000;
constexpr double kMinStretch = 7'500;
constexpr double kMaxStretch = 60'000;
constexpr double kRowsPerPooledAgent = 16;

constexpr size_t kBlocksPerPart = 12;
constexpr size_t kMinBlockRows = 20;

double Beyond(double value, double limit) {
  return value > limit ? (value - std::max(limit, 0.0)) / (value + 1e-300) + 1e-9 : 0;
}

// Each limit, beside the figure that it holds.
std::array<std::pair<double SideLimits::*, double>, 4> Figures(const GroupExperience& group) {
  return {{{&SideLimits::abandoned, group.abandoned_fraction()},
           {&SideLimits::wait, group.waits.p95},
           {&SideLimits::mean_wait, group.waits.mean},
           {&SideLimits::unmatched, group.unmatched_fraction()}}};
}

void AddBlocks(const Part& part, const MarketConfig& config, const Replayed& replayed, size_t count,
               std::vector<Block>& blocks) {
  const std::vector<LogRow>& rows = part.scenario.log().rows;
  const RowRange range = replayed.rows;
  const size_t first = blocks.size();
  blocks.resize(first + count);
  const auto add = [&](size_t place, Side side, double active_time, const Fate& fate) {
    Block& block = blocks[first + (place - range.begin) * count / range.size()];
    const double cost =
        CostOf(config.costs, side, active_time, fate, rows[range.end - 1].arrival_time);
    for (Side view : kSides) {
      // A seller who comes back has matches all through the log.
      const Side counted = part.scenario.options().sellers_return ? Side::kBuyer : view;
      block[view] += (side == counted ? fate.utility : 0) - cost;
    }
  };
  for (size_t row = range.begin; row < range.end; ++row)
    add(row, rows[row].agent.side,
        internal::ActiveTime(rows[row].agent.ready_time, rows[row].arrival_time, config),
        replayed.fate(row));
  size_t place = range.begin;
  for (const Return& visit : replayed.returns) {
    while (place + 1 < range.end && rows[place].arrival_time < visit.time) ++place;
    add(place, Side::kSeller, internal::ActiveTime(visit.ready_time, visit.time, config),
        visit.fate);
  }
}

// Sellers on long shifts are there before a stretch starts, so the replay starts with them, and
// only the stretch counts.
absl::StatusOr<Replayed> ReplayMidShift(const Scenario& scenario, RowRange stretch,
                                        const MarketConfig& config) {
  const std::vector<LogRow>& rows = scenario.log().rows;
  const double start = rows[stretch.begin].arrival_time;
  size_t first = stretch.begin - std::min(stretch.begin, 2 * stretch.size());
  while (first < stretch.begin &&
         (rows[first].agent.side != Side::kSeller || scenario.leave_time(first) <= start))
    ++first;
  ASSIGN_OR_RETURN(Replayed replayed, Replay(scenario, {first, stretch.end}, config));
  if (first == stretch.begin) return replayed;
  replayed.fates.erase(replayed.fates.begin(),
                       replayed.fates.begin() + static_cast<ptrdiff_t>(stretch.begin - first));
  replayed.rows = stretch;
  std::erase_if(replayed.returns, [&](const Return& visit) { return visit.time < start; });
  replayed.total_utility = 0;
  replayed.matches = 0;
  for (size_t row = stretch.begin; row < stretch.end; ++row) {
    if (rows[row].agent.side != Side::kBuyer || replayed.fate(row).mate == kNoMate) continue;
    replayed.total_utility += replayed.fate(row).utility;
    ++replayed.matches;
  }
  return replayed;
}

MarketConfig With(MarketConfig config, const Tuning& tuning) {
  config.policy = tuning.policy;
  config.lookahead = tuning.lookahead.value_or(config.lookahead);
  config.paused = false;
  return config;
}

}  // namespace

Limits Tightest(const Limits& a, const Limits& b) {
  Limits limits;
  for (Side side : kSides) {
    for (const auto& [limit, figure] : Figures({}))
      limits[side].*limit = std::min(a[side].*limit, b[side].*limit);
  }
  return limits;
}

Limits Shift(Limits limits, const ReplaySummary& there, const ReplaySummary& whole) {
  for (Side side : kSides) {
    const auto from = Figures(whole.sides[side]);
    const auto to = Figures(there.sides[side]);
    for (size_t i = 0; i < from.size(); ++i)
      limits[side].*from[i].first += to[i].second - from[i].second;
  }
  return limits;
}

double Excess(const ReplaySummary& summary, const Limits& limits) {
  double excess = 0;
  for (Side side : kSides) {
    for (const auto& [limit, figure] : Figures(summary.sides[side]))
      excess += Beyond(figure, limits[side].*limit);
  }
  return excess;
}

size_t Part::rows() const {
  size_t count = 0;
  for (const RowRange& stretch : stretches) count += stretch.size();
  return count;
}

absl::StatusOr<std::vector<Replayed>> Part::ReplayEach(const MarketConfig& tried) const {
  std::vector<Replayed> replays;
  for (const RowRange& stretch : stretches) {
    ASSIGN_OR_RETURN(replays.emplace_back(), scenario.options().sellers_return && stretch.size() > 0
                                                 ? ReplayMidShift(scenario, stretch, tried)
                                                 : Replay(scenario, stretch, tried));
  }
  return replays;
}

absl::StatusOr<PartResult> Part::Try(const Tuning& tuning) const {
  const MarketConfig tried = With(config, tuning);
  ASSIGN_OR_RETURN(std::vector<Replayed> replays, ReplayEach(tried));
  PartResult result{Summarize(scenario.log(), tried, replays)};
  for (const Replayed& replayed : replays) {
    const size_t count =
        std::min(kBlocksPerPart / replays.size(), replayed.fates.size() / kMinBlockRows);
    AddBlocks(*this, tried, replayed, std::max<size_t>(count, 1), result.blocks);
  }
  if (replays.size() == 1) result.replayed = std::make_shared<Replayed>(std::move(replays.front()));
  return result;
}

Folds MakeFolds(const Scenario& scenario, const MarketConfig& config, double overlaps) {
  const size_t rows = scenario.all().size();
  const double typical_pool = overlaps / static_cast<double>(rows);
  const auto length =
      static_cast<size_t>(std::clamp(kRowsPerPooledAgent * typical_pool, kMinStretch, kMaxStretch));
  const Part empty{scenario, config};
  Folds folds{{empty, empty}, empty};
  if (rows <= 2 * std::max(kRowsPerHalf, length)) {
    folds.halves[0].stretches = {{0, rows / 2}};
    folds.halves[1].stretches = {{rows / 2, rows}};
    folds.both.stretches = {scenario.all()};
    return folds;
  }
  const size_t count = 2 * std::max<size_t>(1, kRowsPerHalf / length);
  for (size_t i = 0; i < count; ++i) {
    const size_t begin = (2 * i + 1) * rows / (2 * count) - length / 2;
    folds.halves[i % 2].stretches.push_back({begin, begin + length});
    folds.both.stretches.push_back({begin, begin + length});
  }
  return folds;
}

}  // namespace matcher
