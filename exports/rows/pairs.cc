#include "exports/rows/pairs.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "exports/columns/scan.h"
#include "exports/rows/agent_cells.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {
namespace {

// The period in which an id refers to this row: until the agent leaves or the id arrives again.
struct Span {
  uint32_t row;
  double start;
  double end;
};
using Visits = std::vector<Span>;

BySide<absl::flat_hash_map<absl::string_view, Visits>> VisitsById(const MarketLog& log) {
  BySide<absl::flat_hash_map<absl::string_view, Visits>> by_id;
  for (uint32_t i = 0; i < log.rows.size(); ++i) {
    const LogRow& row = log.rows[i];
    Visits& visits = by_id[row.agent.side][row.agent.id];
    if (!visits.empty()) visits.back().end = std::min(visits.back().end, row.arrival_time);
    // Under another policy, a censored agent would have waited on.
    visits.push_back({i, row.arrival_time, row.censored ? kNever : row.arrival_time + row.stay});
  }
  return by_id;
}

void AddPairs(const BySide<const Visits*>& visits, double utility, std::vector<ScoredPair>& pairs) {
  const Side few = visits.buyer->size() <= visits.seller->size() ? Side::kBuyer : Side::kSeller;
  const Visits& others = *visits[Opposite(few)];
  for (const Span& visit : *visits[few]) {
    const auto add = [&](const Span& other) {
      ScoredPair& pair = pairs.emplace_back();
      pair.rows[few] = visit.row;
      pair.rows[Opposite(few)] = other.row;
      pair.utility = utility;
    };
    if (others.size() == 1) return add(others[0]);
    auto other = std::partition_point(others.begin(), others.end(),
                                      [&](const Span& span) { return span.end < visit.start; });
    for (; other != others.end() && other->start <= visit.end; ++other) add(*other);
  }
}

// Scores that say when they were given. Each belongs to the visits that the two ids had then.
class TimedScores {
 public:
  explicit TimedScores(MarketLog& log) : log_(log) {
    for (size_t i = 0; log.recorded_until && i < log.changes.size(); ++i) {
      if (log.changes[i].kind == LogChange::Kind::kUpdate) updates_[log.changes[i].order] = i;
    }
  }

  // False if one of the two had not arrived by then. `sequence` is 0 if it is not known.
  bool Add(const BySide<const Visits*>& visits, double utility, double time, uint64_t sequence,
           uint32_t line) {
    if (!log_.recorded_until) sequence = 0;
    BySide<uint32_t> rows;
    for (Side side : kSides) {
      const auto after =
          std::partition_point(visits[side]->begin(), visits[side]->end(), [&](const Span& span) {
            return sequence != 0 ? log_.rows[span.row].order <= sequence : span.start <= time;
          });
      if (after == visits[side]->begin()) return false;
      rows[side] = std::prev(after)->row;
    }
    const uint32_t later = std::max(rows.buyer, rows.seller);
    const bool on_arrival =
        sequence != 0 ? log_.rows[later].order == sequence : log_.rows[later].arrival_time == time;
    if (on_arrival && on_arrival_.emplace(rows.buyer, rows.seller).second) {
      log_.pairs.push_back({rows, utility});
      return true;
    }
    const auto update = updates_.find(sequence);
    if (update == updates_.end()) {
      const double when = std::max(time, log_.rows[later].arrival_time);
      log_.changes.push_back({.row = later, .time = when, .order = UINT64_MAX, .line = line});
    }
    LogChange& change =
        update != updates_.end() ? log_.changes[update->second] : log_.changes.back();
    const std::string& other =
        log_.rows[change.row == rows.buyer ? rows.seller : rows.buyer].agent.id;
    change.update.scores.push_back({other, utility});
    return true;
  }

 private:
  MarketLog& log_;
  absl::flat_hash_map<uint64_t, size_t> updates_;  // By sequence.
  absl::flat_hash_set<std::pair<uint32_t, uint32_t>> on_arrival_;
};

}  // namespace

void SortChanges(MarketLog& log) {
  std::ranges::stable_sort(log.changes, {}, [](const LogChange& change) {
    return std::pair(change.time, change.order);
  });
}

absl::Status ReadPairs(const std::string& path, const ReadOptions& options,
                       const Settings& settings, Schema& schema, MarketLog& log) {
  constexpr BySide<Field> kIds = {Field::kBuyerId, Field::kSellerId};
  ASSIGN_OR_RETURN(LineReader lines, LineReader::Open(path, options));
  ASSIGN_OR_RETURN(const auto table,
                   schema.OpenTable(lines, {kIds.buyer, kIds.seller, Field::kUtility}));
  RowSource rows = schema.RowsOf(*table, /*pairs=*/true);
  const bool filtered = !options.from.empty() || !options.to.empty() || !options.where.empty();
  const auto by_id = VisitsById(log);
  absl::flat_hash_map<std::pair<uint32_t, uint32_t>, double> utilities;  // By first rows.

  TimedScores timed(log);
  size_t timed_count = 0;

  const auto take = [&](const Row& row, CellReader& cells) -> absl::Status {
    BySide<const Visits*> visits;
    for (Side side : kSides) {
      ASSIGN_OR_RETURN(const std::string id, ReadId(row, kIds[side]));
      const auto found = by_id[side].find(id);
      if (found == by_id[side].end() && filtered) {
        lines.notes().Add(row.line, "the pair names an agent that was not kept, and was left out");
        return absl::OkStatus();
      }
      if (found == by_id[side].end()) {
        return BadCell(row.Find(kIds[side]), "is not a ", settings.sides[side], " in ",
                       log.files[side]);
      }
      visits[side] = &found->second;
    }
    ASSIGN_OR_RETURN(const Cell cell, RequireCell(row, Field::kUtility));
    ASSIGN_OR_RETURN(const double utility, cells.Number(cell));
    if (const Cell given = row.Find(Field::kScoreTime); !IsMissing(given)) {
      ASSIGN_OR_RETURN(const Instant time, cells.Time(given, row.line));
      uint64_t sequence = 0;
      if (!IsMissing(row.Find(Field::kScoreSequence))) {
        ASSIGN_OR_RETURN(sequence, ReadSequence(row, Field::kScoreSequence));
      }
      ++timed_count;
      if (!timed.Add(visits, utility, time.seconds, sequence, row.line))
        lines.notes().Add(row.line,
                          "the score was given before one of the two arrived, and was left out");
      return absl::OkStatus();
    }
    const auto [known, is_new] =
        utilities.try_emplace({visits.buyer->front().row, visits.seller->front().row}, utility);
    if (is_new) {
      const size_t before = log.pairs.size();
      AddPairs(visits, utility, log.pairs);
      if (log.pairs.size() == before) lines.notes().Add(row.line, "the two never wait together");
    } else if (known->second == utility) {
      lines.notes().Add(row.line, "a repeat of an earlier pair was ignored");
    } else {
      return BadCell(cell, "differs from the utility ", known->second, " that this pair has above");
    }
    return absl::OkStatus();
  };
  ASSIGN_OR_RETURN(const auto skipped, ScanRows(lines, rows, settings, take));
  lines.notes().AppendTo(log.warnings, lines.name());
  SortChanges(log);
  if (utilities.empty() && timed_count == 0) {
    log.warnings.push_back(absl::StrCat(lines.name(), " has no pairs, so nobody can match."));
  }
  log.skipped_rows += skipped.size();
  schema.NoteColumns(rows);
  return absl::OkStatus();
}

}  // namespace matcher::internal
