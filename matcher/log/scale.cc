#include "matcher/log/scale.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/random.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/arrival_rate.h"
#include "matcher/log/main_stretch.h"
#include "matcher/log/synthetic_agents.h"

namespace matcher {
namespace {

// A row of the result, before it is written out.
struct Draft {
  double time = 0;
  double rank = 0;                                     // Orders the drafts of one instant.
  uint32_t row = 0;                                    // Itself, or its model.
  std::optional<internal::Displacement> displacement;  // Set if the agent is new.
  std::string id;                                      // Only if it is new.
};

size_t BytesOf(const Agent& agent) {
  constexpr size_t kBytesPerItem = 96;
  return sizeof(float) * agent.features.size() +
         kBytesPerItem *
             (agent.accepts.size() + agent.excludes.size() + agent.tags.size() +
              agent.required_tags.size() + agent.attributes.size() + agent.ranges.size());
}

absl::Status CheckScale(const MarketLog& log, BySide<double> scale) {
  constexpr double kMostGigabytes = 4;
  double added = 0;
  for (const LogRow& row : log.rows) {
    added += std::max(0.0, scale[row.agent.side] - 1) *
             static_cast<double>(sizeof(LogRow) + sizeof(Draft) + BytesOf(row.agent));
  }
  bool scored = !log.pairs.empty();
  for (const LogChange& change : log.changes) {
    added += std::max(0.0, scale[log.rows[change.row].agent.side] - 1) * sizeof(LogChange);
    scored |= !change.update.scores.empty();
  }
  for (Side side : kSides) {
    if (!(scale[side] > 0)) return Invalid("--scale must be above 0");
    if (scale[side] > 1 && scored) {
      return Invalid("--scale cannot add ", Plural(side), " to a market of scores, since --pairs ",
                     "has none for them; it can only thin it, with a scale below 1");
    }
  }
  if (added <= kMostGigabytes * 1e9) return absl::OkStatus();
  return Invalid("--scale would add over ", kMostGigabytes, " GB of agents; keep a shorter ",
                 "stretch of the log with --from and --to");
}

// Both ends of a trip have one line, so they are kept or dropped together.
void DraftSome(const MarketLog& log, std::span<const uint32_t> rows, size_t count, uint64_t seed,
               std::vector<Draft>& drafts) {
  std::vector<std::pair<uint64_t, uint32_t>> lots;
  for (uint32_t row : rows)
    lots.emplace_back(Random(seed, log.trips ? log.rows[row].line : row).Bits(), row);
  std::ranges::sort(lots);
  for (const auto& [lot, row] : std::span(lots).first(count))
    drafts.push_back({log.rows[row].arrival_time, static_cast<double>(row), row});
}

// How many rows away from its time a new agent's model may be. The further, the less often the two
// wait together; but the rows so far apart must still be as alike as adjacent ones, or a price that
// wanders would be smeared into gains from trade that never were.
size_t ModelReach(const MarketLog& log, std::span<const uint32_t> rows) {
  using Trait = double (*)(const LogRow&);
  static constexpr Trait kTraits[] = {
      [](const LogRow& row) { return row.agent.value; },
      [](const LogRow& row) { return row.agent.location.value_or(Location{}).latitude; },
      [](const LogRow& row) { return row.agent.location.value_or(Location{}).longitude; },
      [](const LogRow& row) { return row.agent.features.empty() ? 0.0 : row.agent.features[0]; },
      [](const LogRow& row) { return row.stay == kNever ? 0 : row.stay; },
      [](const LogRow& row) { return row.duration; }};
  const auto count = static_cast<double>(rows.size());
  auto reach = static_cast<size_t>(std::pow(count, 2.0 / 3));
  std::vector<double> values(rows.size());
  const auto unlikeness = [&](size_t lag) {
    double sum = 0;
    for (size_t i = lag; i < values.size(); ++i) sum += std::abs(values[i] - values[i - lag]);
    return sum / static_cast<double>(values.size() - lag);
  };
  constexpr size_t kLeastReach = 2;
  for (const Trait trait : kTraits) {
    if (reach <= kLeastReach) break;
    std::ranges::transform(rows, values.begin(),
                           [&](uint32_t row) { return trait(log.rows[row]); });
    const double limit = (1.1 + 2 / std::sqrt(count)) * unlikeness(kLeastReach);
    while (reach > kLeastReach && unlikeness(reach) > limit) reach = (reach + 1) / 2;
  }
  return reach;
}

void DraftMore(const MarketLog& log, std::span<const uint32_t> rows, size_t count, double step,
               uint64_t seed, std::vector<Draft>& drafts) {
  std::vector<double> all_times;
  for (uint32_t row : rows) all_times.push_back(log.rows[row].arrival_time);
  const std::span<const double> times = internal::MainStretch(all_times);
  rows = rows.subspan(times.data() - all_times.data(), times.size());
  const std::vector<internal::RateBlock> blocks = internal::FindRateBlocks(times, step);
  std::vector<size_t> block_of;
  for (size_t i = 0; i < blocks.size(); ++i) block_of.insert(block_of.end(), blocks[i].arrivals, i);
  const std::vector<double> spreads = internal::PlaceSpreads(log, rows);
  const size_t reach = ModelReach(log, rows);
  const Side side = log.rows[rows.front()].agent.side;
  internal::NewIds ids(log, side == Side::kBuyer ? "added-buyer-" : "added-seller-");

  const auto count_before = [&](double time) -> size_t {
    return std::ranges::lower_bound(times, time) - times.begin();
  };
  const auto count_at = [&](double time) {
    return count_before(std::nextafter(time, kNever)) - count_before(time);
  };
  Random random(seed, static_cast<uint64_t>(side));
  for (size_t made = 0; made < count; ++made) {
    const size_t drawn = random.Below(times.size());
    const internal::RateBlock& block = blocks[block_of[drawn]];
    double time = block.begin + random.Uniform() * (block.end - block.begin);
    if (step > 0) {
      time = times[drawn] + step * std::round((time - times[drawn]) / step);
    } else if (count_at(times[drawn]) >= std::max<size_t>(3, times.size() / 100)) {
      time = times[drawn];  // So many at one instant follow a timetable, as when a shift starts.
    }
    time = std::clamp(time, times.front(), times.back());
    const size_t near = count_before(time) + random.Below(count_at(time));
    // Reflecting at the ends gives every row the same chance.
    const size_t folded =
        (2 * rows.size() + near + random.Below(2 * reach + 1) - reach) % (2 * rows.size());
    const size_t model = std::min(folded, 2 * rows.size() - 1 - folded);
    const double rank = rows[near] + random.Uniform();
    drafts.push_back(
        {time, rank, rows[model], internal::Displacement(spreads[model], random), ids.Next()});
  }
}

void Delay(std::optional<double>& time, double delay) {
  if (time) *time += delay;
}

LogRow RowOf(const Draft& draft, LogRow row) {
  if (!draft.displacement) return row;
  const double delay = draft.time - std::exchange(row.arrival_time, draft.time);
  row.synthetic = true;
  row.agent.id = draft.id;
  Delay(row.agent.ready_time, delay);
  Delay(row.agent.latest_start_time, delay);
  draft.displacement->Apply(row.agent.location);
  draft.displacement->Apply(row.end_location);
  return row;
}

LogChange UpdateOf(const Draft& draft, const LogRow& model, LogChange change) {
  if (!draft.displacement) return change;
  const double delay = draft.time - model.arrival_time;
  change.time = draft.time + (change.time - model.arrival_time);
  if (change.update.ready_time) Delay(*change.update.ready_time, delay);
  if (change.update.latest_start_time) Delay(*change.update.latest_start_time, delay);
  draft.displacement->Apply(change.update.location);
  return change;
}

// Replaces the rows, the changes and the pairs of `scaled`.
void WriteOut(const MarketLog& log, const std::vector<Draft>& drafts, MarketLog& scaled) {
  constexpr uint32_t kDropped = UINT32_MAX;
  scaled.rows.clear();
  scaled.rows.reserve(drafts.size());
  scaled.changes.clear();
  std::vector<std::vector<const LogChange*>> updates(log.rows.size());
  for (const LogChange& change : log.changes) {
    if (change.kind == LogChange::Kind::kUpdate) updates[change.row].push_back(&change);
    if (change.kind == LogChange::Kind::kPause || change.kind == LogChange::Kind::kResume)
      scaled.changes.push_back(change);
  }
  std::vector<uint32_t> places(log.rows.size(), kDropped);
  for (const Draft& draft : drafts) {
    const auto place = static_cast<uint32_t>(scaled.rows.size());
    if (!draft.displacement) places[draft.row] = place;
    scaled.rows.push_back(RowOf(draft, log.rows[draft.row]));
    for (const LogChange* update : updates[draft.row])
      scaled.changes.emplace_back(UpdateOf(draft, log.rows[draft.row], *update)).row = place;
  }
  std::ranges::stable_sort(scaled.changes, {}, [](const LogChange& change) {
    return std::pair(change.time, change.order);
  });
  for (ScoredPair& pair : scaled.pairs)
    pair.rows = {places[pair.rows.buyer], places[pair.rows.seller]};
  std::erase_if(scaled.pairs, [](const ScoredPair& pair) {
    return pair.rows.buyer == kDropped || pair.rows.seller == kDropped;
  });
}

}  // namespace

absl::StatusOr<MarketLog> ScaleLog(const MarketLog& log, BySide<double> scale, BySide<double> steps,
                                   uint64_t seed) {
  RETURN_IF_ERROR(CheckScale(log, scale));
  // A replay draws each row's patience from the plain seed, and must not get the same numbers.
  const uint64_t thinning_seed = Random(seed, UINT64_MAX - 2).Bits();
  MarketLog scaled = log;
  std::vector<Draft> drafts;
  for (Side side : kSides) {
    std::vector<uint32_t> rows;
    for (uint32_t row = 0; row < log.rows.size(); ++row) {
      if (log.rows[row].agent.side == side) rows.push_back(row);
    }
    if (rows.empty()) continue;
    const auto count =
        static_cast<size_t>(std::round(scale[side] * static_cast<double>(rows.size())));
    if (count == 0)
      return Invalid("--scale leaves none of the log's ", FormatCount(rows.size()), " ",
                     Plural(side));
    DraftSome(log, rows, std::min(count, rows.size()), thinning_seed, drafts);
    if (count > rows.size())
      DraftMore(log, rows, count - rows.size(), steps[side], ~thinning_seed, drafts);
    scaled.scale[side] *= scale[side];
    if (scale[side] == 1) continue;
    scaled.warnings.push_back(absl::StrCat(
        "--scale plays ", FormatCount(count), " ", Plural(side), " for the log's ",
        FormatCount(rows.size()),
        count > rows.size() ? "; the new ones are modelled on those of about their time"
                            : ", chosen at random",
        ", with seed ", seed, "."));
  }
  std::ranges::sort(drafts, {},
                    [](const Draft& draft) { return std::pair(draft.time, draft.rank); });
  WriteOut(log, drafts, scaled);
  if (std::exchange(scaled.recorded_until, std::nullopt)) {
    scaled.warnings.emplace_back(
        "The server's declines and manual matches belong to the market as it was, so --scale "
        "leaves them out.");
  }
  return scaled;
}

}  // namespace matcher
