// Reads events exported from a server. Their sequence numbers give the exact order, so nothing
// needs to be guessed.
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "exports/rows/agent_cells.h"
#include "exports/rows/shape_reader.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

using Kind = LogChange::Kind;

constexpr uint32_t kNone = UINT32_MAX;

// In the order in which the rows of one sequence are taken.
enum class Word : uint8_t {
  kRestarted,
  kBatch,
  kPaused,
  kResumed,
  kRematch,
  kDeferred,
  kArrived,
  kUpdated,
  kUnscored,  // An update that dropped the agent's scores.
  kMatched,
  kOffered,
  kAccepted,
  kCancelled,
  kActivated,
  kRested,
  kAbandoned,
  kExpired,
  kReturned,
  kDeclined,
  kWaiting
};

constexpr absl::string_view kWords[] = {
    "restarted", "batch",     "paused",  "resumed",  "rematch",  "deferred",  "arrived",
    "updated",   "unscored",  "matched", "offered",  "accepted", "cancelled", "activated",
    "rested",    "abandoned", "expired", "returned", "declined", "waiting"};

struct Entry {
  uint64_t sequence = 0;
  Word word = Word::kWaiting;
  std::string id;
  double time = 0;
  uint32_t line = 0;
  uint64_t match_id = 0;
  uint64_t steps = 0;  // A deferral's.
  // A decline's retry_after, the utility of a dispatcher's match, or the end of a deferral.
  std::optional<double> number;
  std::optional<double> ttl;  // A decline's.
  size_t detail = 0;          // Its place among the arrivals, or among the updates.
};

class RecordReader final : public ShapeReader {
 public:
  explicit RecordReader(FileReading& file) : file_(file), log_(file.log) {}

  absl::Status Take(const Row& row, CellReader& cells) override {
    Entry entry{.line = row.line};
    ASSIGN_OR_RETURN(const Cell cell, RequireCell(row, Field::kEvent));
    const auto* word = std::ranges::find(kWords, NameKey(cell.text));
    if (word == std::end(kWords))
      return BadCell(cell,
                     "is no event of a server's record; remove market_sequence to use --words");
    entry.word = static_cast<Word>(word - std::begin(kWords));
    ASSIGN_OR_RETURN(entry.sequence, ReadSequence(row, Field::kSequence));
    ASSIGN_OR_RETURN(entry.time, file_.Time(row, Field::kTime, cells));
    // A last row of `waiting` names nobody, and only gives the time.
    if (entry.word >= Word::kArrived && entry.word != Word::kWaiting) {
      ASSIGN_OR_RETURN(entry.id, ReadId(row, Field::kId));
    }
    if (entry.word == Word::kReturned || entry.word == Word::kDeclined) {
      ASSIGN_OR_RETURN(entry.match_id, ReadSequence(row, Field::kMatchId));
      if (const Cell rest = row.Find(Field::kRetryAfter); !IsMissing(rest)) {
        ASSIGN_OR_RETURN(entry.number, cells.Duration(rest));
      }
      if (const Cell ttl = row.Find(Field::kTtl); !IsMissing(ttl)) {
        ASSIGN_OR_RETURN(entry.ttl, cells.Duration(ttl));
      }
    } else if (entry.word == Word::kMatched || entry.word == Word::kOffered) {
      log_.has_offers |= entry.word == Word::kOffered;
      if (const Cell utility = row.Find(Field::kMatchUtility); !IsMissing(utility)) {
        ASSIGN_OR_RETURN(entry.number, cells.Number(utility));
      }
    } else if (entry.word == Word::kDeferred) {
      ASSIGN_OR_RETURN(entry.steps, ReadSequence(row, Field::kSteps));
      ASSIGN_OR_RETURN(entry.number, file_.Time(row, Field::kUntil, cells));
    } else if (entry.word == Word::kUpdated || entry.word == Word::kUnscored) {
      ASSIGN_OR_RETURN(AgentUpdate update, ReadTraits(row, cells, file_.lines.notes()));
      if (update.agent_class == "|") update.agent_class = "";
      update.clear_scores = std::exchange(entry.word, Word::kUpdated) == Word::kUnscored;
      file_.has_filters |= HasFilters(update);
      // The row is a full state, so an empty cell clears its time.
      if (row.Find(Field::kReadyTime).column != nullptr && !update.ready_time)
        update.ready_time.emplace();
      if (row.Find(Field::kLatestStartTime).column != nullptr && !update.latest_start_time)
        update.latest_start_time.emplace();
      entry.detail = updates_.size();
      updates_.push_back(std::move(update));
    } else if (entry.word == Word::kArrived) {
      LogRow visit{.agent = {.id = entry.id},
                   .arrival_time = entry.time,
                   .censored = true,
                   .line = row.line,
                   .outcome = Outcome::kWaiting,
                   .order = entry.sequence};
      ASSIGN_OR_RETURN(visit.agent.side, ReadSide(row, file_.side, file_.settings));
      RETURN_IF_ERROR(file_.Describe(row, cells, visit));
      entry.detail = row.undecided || !file_.window.Holds(entry.time) ? kNone : arrivals_.size();
      if (entry.detail != kNone) arrivals_.push_back(std::move(visit));
    }
    entries_.push_back(std::move(entry));
    return absl::OkStatus();
  }

  absl::Status Finish() override {
    const auto key = [](const Entry& entry) {
      return std::tie(entry.sequence, entry.word, entry.id);
    };
    std::ranges::sort(entries_, {}, key);
    log_.rows.reserve(log_.rows.size() + arrivals_.size());
    const size_t first_row = log_.rows.size();
    for (size_t i = 0; i < entries_.size(); ++i) {
      if (i > 0 && key(entries_[i]) == key(entries_[i - 1])) {
        file_.lines.notes().Add(entries_[i].line,
                                "the event repeats an earlier one, and was left out");
      } else if (entries_[i].time < now_) {
        RETURN_IF_ERROR(
            file_.Refuse(entries_[i].line, "the time is before that of an earlier sequence"));
      } else {
        if (entries_[i].word == Word::kRestarted) Stop(entries_[i]);
        now_ = entries_[i].time;
        Play(entries_[i]);
      }
    }
    for (size_t row = first_row; row < log_.rows.size(); ++row) {
      if (log_.rows[row].outcome == Outcome::kWaiting) End(row, Outcome::kWaiting);
    }
    log_.recorded_until = now_;
    return absl::OkStatus();
  }

 private:
  // Before a restart, the market had played out all that was due by its last event.
  void Stop(const Entry& restart) {
    constexpr double kRounding = 1e-6;
    if (now_ == -kNever) return;
    log_.changes.push_back({.kind = Kind::kBatch,
                            .time = std::min(now_ + kRounding, restart.time),
                            .order = restart.sequence - 1,
                            .line = restart.line});
  }

  void Play(const Entry& entry) {
    LogChange change{.time = entry.time, .order = entry.sequence, .line = entry.line};
    if (entry.word < Word::kArrived) {
      constexpr Kind kKinds[] = {Kind::kRestart, Kind::kBatch,   Kind::kPause,
                                 Kind::kResume,  Kind::kRematch, Kind::kDeferral};
      change.kind = kKinds[static_cast<size_t>(entry.word)];
      change.steps = entry.steps;
      change.until = std::max(entry.time, entry.number.value_or(entry.time));
      return log_.changes.push_back(std::move(change));
    }
    if (entry.word == Word::kArrived) {
      waiting_.erase(entry.id);
      offered_.erase(entry.id);
      if (entry.detail == kNone) return;
      waiting_[entry.id] = static_cast<uint32_t>(log_.rows.size());
      return log_.rows.push_back(std::move(arrivals_[entry.detail]));
    }
    if (entry.word == Word::kReturned || entry.word == Word::kDeclined)
      return Decline(entry, std::move(change));
    // Skip these, because other rows record all of their causes or effects.
    if (entry.word >= Word::kAccepted && entry.word <= Word::kRested) return;
    if (entry.word == Word::kUpdated) return Update(entry, std::move(change));
    const auto found = waiting_.find(entry.id);
    if (found == waiting_.end()) return;  // It arrived before the record starts.
    change.row = found->second;
    waiting_.erase(found);
    if (entry.word == Word::kOffered) offered_[entry.id] = change.row;
    const bool matched = entry.word == Word::kMatched || entry.word == Word::kOffered;
    End(change.row, matched                        ? Outcome::kMatched
                    : entry.word == Word::kExpired ? Outcome::kExpired
                                                   : Outcome::kAbandoned);
    if (matched) {
      BySide<uint32_t>& rows =
          matches_.try_emplace(entry.sequence, BySide<uint32_t>{kNone, kNone}).first->second;
      rows[log_.rows[change.row].agent.side] = change.row;
      if (!entry.number || rows.buyer == kNone || rows.seller == kNone) return;
      change.kind = Kind::kMatch;
      change.row = rows.buyer;
      change.seller_row = rows.seller;
      change.utility = *entry.number;
      log_.changes.push_back(std::move(change));
    } else if (entry.word == Word::kAbandoned) {
      change.kind = Kind::kWithdrawal;
      log_.changes.push_back(std::move(change));
    }
  }

  void Update(const Entry& entry, LogChange change) {
    const auto& present = waiting_.contains(entry.id) ? waiting_ : offered_;
    const auto found = present.find(entry.id);
    if (found == present.end()) return;
    change.row = found->second;
    AgentUpdate& update = change.update = std::move(updates_[entry.detail]);
    if (file_.has_filters) {  // The row is a full state, so an empty cell clears its field.
      const auto fill = [](auto&... fields) { ((fields ? void() : void(fields.emplace())), ...); };
      fill(update.max_distance, update.tags, update.required_tags, update.attributes,
           update.ranges);
    }
    log_.changes.push_back(std::move(change));
  }

  // Each party has a row, and the two make one change.
  void Decline(const Entry& entry, LogChange change) {
    const auto match = matches_.find(entry.match_id);
    if (match == matches_.end()) return;
    const BySide<uint32_t> rows = match->second;
    const bool whole = rows.buyer != kNone && rows.seller != kNone;
    if (whole && (log_.changes.empty() || log_.changes.back().kind != Kind::kDecline ||
                  log_.changes.back().order != entry.sequence)) {
      change.kind = Kind::kDecline;
      change.row = rows.buyer;
      change.seller_row = rows.seller;
      change.retry_after = entry.number;
      log_.changes.push_back(std::move(change));
    }
    for (Side side : kSides) {
      if (entry.word != Word::kReturned || rows[side] == kNone ||
          log_.rows[rows[side]].agent.id != entry.id)
        continue;
      if (whole) {
        log_.changes.back().returns[side] = true;
        log_.changes.back().ttl = entry.ttl;
      }
      waiting_[entry.id] = rows[side];
      End(rows[side], Outcome::kWaiting);
    }
  }

  void End(size_t row, Outcome outcome) {
    LogRow& visit = log_.rows[row];
    visit.stay = now_ - visit.arrival_time;
    visit.outcome = outcome;
    visit.censored = outcome != Outcome::kAbandoned;
  }

  FileReading& file_;
  MarketLog& log_;
  std::vector<Entry> entries_;
  std::deque<LogRow> arrivals_;
  std::deque<AgentUpdate> updates_;
  absl::flat_hash_map<std::string, uint32_t> waiting_;
  absl::flat_hash_map<std::string, uint32_t> offered_;  // Each id's last offer, open or not.
  absl::flat_hash_map<uint64_t, BySide<uint32_t>> matches_;
  double now_ = -kNever;
};

}  // namespace

std::unique_ptr<ShapeReader> ReadRecord(FileReading& file) {
  return std::make_unique<RecordReader>(file);
}

}  // namespace matcher::internal
