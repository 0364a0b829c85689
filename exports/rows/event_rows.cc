// Rows of events, in any order. Each id's events are sorted and followed from start to end.
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/str_join.h"
#include "absl/strings/string_view.h"
#include "exports/rows/agent_cells.h"
#include "exports/rows/shape_reader.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {
namespace {

constexpr uint32_t kAbsent = UINT32_MAX;

enum class Oddity : uint8_t {
  kRepeat,
  kEarlyEnd,
  kEndWithoutStart,
  kLateEnd,
  kStrayUpdate,
  kEitherSide,
  kEarlyReturn
};

constexpr absl::string_view kOddities[] = {
    "the event repeats an earlier one, and was left out",
    "the end comes just before its start, so the stay was taken as 0",
    "the end has no start, and was left out",
    "the stay had ended otherwise by then, so this end was left out",
    "the update is of nobody who waits, and was left out",
    "the id waits on both sides and the event names neither",
    "the id arrives again with no end before, which ends its earlier stay",
};

struct LoggedEvent {
  double time = 0;
  uint64_t contents = 0;  // A hash of the cells that are read, but for the time.
  uint32_t id = 0;
  uint32_t line = 0;
  uint32_t detail = kAbsent;  // Its place among the arrivals, or among the updates.
  Happening happening = Happening::kArrived;
  std::optional<Side> side;
  bool undecided = false;
};

class EventReader final : public ShapeReader {
 public:
  explicit EventReader(FileReading& file) : file_(file) {}

  absl::Status Take(const Row& row, CellReader& cells) override {
    LoggedEvent event{.line = row.line, .side = file_.side, .undecided = row.undecided};
    ASSIGN_OR_RETURN(event.happening, ReadHappening(row));
    const bool arrival = event.happening == Happening::kArrived;
    if (event.happening == Happening::kIgnored || (arrival && row.undecided))
      return absl::OkStatus();
    ASSIGN_OR_RETURN(std::string id, ReadId(row, Field::kId));
    ASSIGN_OR_RETURN(event.time, file_.Time(row, Field::kTime, cells));
    if (arrival || !IsMissing(row.Find(Field::kSide))) {
      ASSIGN_OR_RETURN(event.side, ReadSide(row, file_.side, file_.settings));
    }
    if (arrival && file_.window.Holds(event.time)) {
      LogRow visit{.agent = {.id = id, .side = *event.side},
                   .arrival_time = event.time,
                   .line = row.line,
                   .order = row.line};
      RETURN_IF_ERROR(file_.Describe(row, cells, visit));
      if (const Cell patience = row.Find(Field::kPatience); !IsMissing(patience)) {
        ASSIGN_OR_RETURN(visit.stay, cells.Duration(patience));
      } else {
        visit.censored = true;
        visit.outcome = Outcome::kWaiting;
      }
      event.detail = static_cast<uint32_t>(arrivals_.size());
      arrivals_.push_back(std::move(visit));
    } else if (event.happening == Happening::kUpdated) {
      ASSIGN_OR_RETURN(AgentUpdate update, ReadTraits(row, cells, file_.lines.notes()));
      if (update.value || update.location || update.features || update.agent_class ||
          update.accepts || update.excludes || update.ttl || update.ready_time ||
          update.latest_start_time || HasFilters(update)) {
        event.detail = static_cast<uint32_t>(updates_.size());
        updates_.push_back({.row = kAbsent,
                            .time = event.time,
                            .order = row.line,
                            .line = row.line,
                            .update = std::move(update)});
      }
    }
    event.contents = HashCells(row);
    event.id = ids_.try_emplace(std::move(id), static_cast<uint32_t>(ids_.size())).first->second;
    events_.push_back(event);
    return absl::OkStatus();
  }

  absl::Status Finish() override {
    std::ranges::sort(events_, {}, [](const LoggedEvent& event) {
      return std::tuple(event.id, event.time, event.contents, event.line);
    });
    std::erase_if(
        events_, [&, last = LoggedEvent{.id = kAbsent}](const LoggedEvent& event) mutable {
          const bool repeat =
              event.id == last.id && event.time == last.time && event.contents == last.contents;
          last = event;
          if (repeat) Note(Oddity::kRepeat, event);
          return repeat;
        });
    std::ranges::sort(events_, {}, [](const LoggedEvent& event) {
      return std::tuple(event.id, event.time, event.line);
    });
    places_.assign(arrivals_.size(), kAbsent);
    for (auto first = events_.begin(); first != events_.end();) {
      const auto end = std::find_if(
          first, events_.end(), [&](const LoggedEvent& event) { return event.id != first->id; });
      Follow({first, end});
      first = end;
    }
    AddToLog();
    return ReportOddities();
  }

 private:
  // The state of one id on one side.
  struct Life {
    const LoggedEvent* start = nullptr;  // Null unless it waits.
    const LoggedEvent* end = nullptr;    // Of its last stay.
    const LoggedEvent* stray_end = nullptr;
    // As its last update left them; null before the first that has any.
    const std::map<std::string, double>* attributes = nullptr;
    const std::map<std::string, Range>* ranges = nullptr;
  };

  absl::StatusOr<Happening> ReadHappening(const Row& row) const {
    const Cell cell = row.Find(Field::kEvent);
    if (cell.column == nullptr) return RequireCell(row, Field::kEvent).status();
    if (const std::optional<Happening> happening = file_.settings.HappeningOf(cell.text))
      return *happening;
    const Happening guess = GuessHappening(cell.text).value_or(Happening::kIgnored);
    return BadCell(cell, "is none of ", absl::StrJoin(kHappeningNames, ", "),
                   "; say what it means, as in --words ", HappeningName(guess), "=",
                   Quote(cell.text));
  }

  // The events of one id, by time.
  void Follow(std::span<LoggedEvent> events) {
    lives_ = {};
    unplaced_end_ = nullptr;
    for (auto next = events.begin(); next != events.end(); ++next) {
      // File order is unreliable among simultaneous events, so prefer one that is valid right now.
      constexpr ptrdiff_t kLookAhead = 8;
      for (auto other = next;
           other != events.end() && other->time == next->time && other - next < kLookAhead;
           ++other) {
        if (!CanHappen(*other)) continue;
        std::rotate(next, other, other + 1);
        break;
      }
      next->happening == Happening::kArrived ? Start(*next) : Continue(*next);
    }
    for (Side side : kSides) CutShort(lives_[side], /*by=*/nullptr);
    if (unplaced_end_ != nullptr) Note(Oddity::kEndWithoutStart, *unplaced_end_);
  }

  bool CanHappen(const LoggedEvent& event) const {
    const bool waits = event.side ? lives_[*event.side].start != nullptr
                                  : lives_.buyer.start != nullptr || lives_.seller.start != nullptr;
    return waits != (event.happening == Happening::kArrived);
  }

  void Start(const LoggedEvent& event) {
    Life& life = lives_[*event.side];
    if (life.start != nullptr && life.start->contents == event.contents &&
        event.time - life.start->time <= kClockSkew)
      return Note(Oddity::kRepeat, event);
    CutShort(life, &event);
    life = {.start = &event};
    if (event.detail != kAbsent) places_[event.detail] = 0;
    if (unplaced_end_ != nullptr && event.time - unplaced_end_->time <= kClockSkew &&
        unplaced_end_->side.value_or(*event.side) == *event.side) {
      life.stray_end = std::exchange(unplaced_end_, nullptr);
    }
  }

  // Closes a visit that has no end event after it. `by` is the id's next arrival, if any.
  void CutShort(Life& life, const LoggedEvent* by) {
    if (life.start == nullptr) return;
    if (life.stray_end != nullptr) {
      Note(Oddity::kEarlyEnd, *life.stray_end);
      End(life, life.start->time, OutcomeOf(life.stray_end->happening));
    } else if (by != nullptr) {
      Note(Oddity::kEarlyReturn, *by);
      End(life, by->time, Outcome::kWaiting);
    }
  }

  void Continue(const LoggedEvent& event) {
    const bool buys = lives_.buyer.start != nullptr;
    const bool sells = lives_.seller.start != nullptr;
    if (!event.side && buys && sells) return Note(Oddity::kEitherSide, event);
    const bool sold_last = lives_.seller.end != nullptr &&
                           (lives_.buyer.end == nullptr || lives_.buyer.end < lives_.seller.end);
    Life& life =
        lives_[event.side.value_or(sells || (!buys && sold_last) ? Side::kSeller : Side::kBuyer)];
    if (event.happening == Happening::kWaiting) {
      if (life.start != nullptr) last_time_ = std::max(last_time_, event.time);
    } else if (event.happening == Happening::kUpdated) {
      if (life.start == nullptr) return Note(Oddity::kStrayUpdate, event);
      if (event.detail == kAbsent || life.start->detail == kAbsent) return;
      updates_[event.detail].row = life.start->detail;
      KeepUnfilled(life, updates_[event.detail].update);
    } else if (life.start != nullptr) {
      if (life.stray_end != nullptr) Note(Oddity::kEndWithoutStart, *life.stray_end);
      End(life, event.time, OutcomeOf(event.happening));
      life.end = &event;
    } else if (life.end != nullptr) {
      Note(life.end->happening == event.happening ? Oddity::kRepeat : Oddity::kLateEnd, event);
    } else {
      if (unplaced_end_ != nullptr) Note(Oddity::kEndWithoutStart, *unplaced_end_);
      unplaced_end_ = &event;
    }
  }

  // An update in a log changes only the columns that it fills, but a market replaces a map whole.
  void KeepUnfilled(Life& life, AgentUpdate& update) const {
    const Agent& arrival = arrivals_[life.start->detail].agent;
    if (update.attributes) {
      const auto& before = life.attributes != nullptr ? *life.attributes : arrival.attributes;
      update.attributes->insert(before.begin(), before.end());
      life.attributes = &*update.attributes;
    }
    if (!update.ranges) return;
    for (const auto& [name, before] : life.ranges != nullptr ? *life.ranges : arrival.ranges) {
      Range& range = (*update.ranges)[name];
      if (!range.min) range.min = before.min;
      if (!range.max) range.max = before.max;
    }
    life.ranges = &*update.ranges;
  }

  void End(Life& life, double time, Outcome outcome) {
    const uint32_t arrival = std::exchange(life, {}).start->detail;
    if (arrival == kAbsent || !arrivals_[arrival].outcome) return;  // Its patience was given.
    LogRow& visit = arrivals_[arrival];
    visit.stay = time - visit.arrival_time;
    visit.outcome = outcome;
    visit.censored = outcome != Outcome::kAbandoned;
  }

  void Note(Oddity oddity, const LoggedEvent& event) {
    // It may belong to an agent that --where left out.
    if (!event.undecided) oddities_.emplace_back(event.line, oddity);
  }

  void AddToLog() {
    MarketLog& log = file_.log;
    log.rows.reserve(log.rows.size() + arrivals_.size());
    for (uint32_t& place : places_) {
      if (place != kAbsent) {
        place = static_cast<uint32_t>(log.rows.size());
        LogRow& row = log.rows.emplace_back(std::move(arrivals_.front()));
        if (row.censored && row.stay == kNever && last_time_ >= row.arrival_time)
          row.stay = last_time_ - row.arrival_time;
      }
      arrivals_.pop_front();
    }
    for (LogChange& change : updates_) {
      if (change.row == kAbsent) continue;
      change.row = places_[change.row];
      log.changes.push_back(std::move(change));
    }
  }

  absl::Status ReportOddities() {
    std::ranges::sort(oddities_);
    for (const auto& [line, oddity] : oddities_) {
      const absl::string_view message = kOddities[static_cast<size_t>(oddity)];
      if (oddity == Oddity::kEitherSide) {  // Ignoring it would leave one agent waiting.
        RETURN_IF_ERROR(file_.Refuse(line, message));
      } else {
        file_.lines.notes().Add(line, message);
      }
    }
    return absl::OkStatus();
  }

  FileReading& file_;
  absl::flat_hash_map<std::string, uint32_t> ids_;
  std::vector<LoggedEvent> events_;
  std::deque<LogRow> arrivals_;    // Those in the window.
  std::vector<uint32_t> places_;   // Of each in the log; kAbsent for a repeat.
  std::deque<LogChange> updates_;  // `row` is a place among the arrivals, or kAbsent.
  std::vector<std::pair<uint32_t, Oddity>> oddities_;
  double last_time_ = -kNever;  // The latest time of a `waiting` event.
  BySide<Life> lives_;
  const LoggedEvent* unplaced_end_ = nullptr;
};

}  // namespace

std::unique_ptr<ShapeReader> ReadEvents(FileReading& file) {
  return std::make_unique<EventReader>(file);
}

}  // namespace matcher::internal
