// Rows that each hold whole stays: an agent, or the two ends of a trip.
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "exports/rows/agent_cells.h"
#include "exports/rows/shape_reader.h"
#include "exports/rows/trip_cut.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {
namespace {

// Reads a time that follows the arrival. If both use the same date column and this one is over 12
// hours earlier, it is taken to be on the next day.
absl::StatusOr<double> ReadLaterTime(const Row& row, Field field, double arrival,
                                     CellReader& cells) {
  ASSIGN_OR_RETURN(const Cell cell, RequireCell(row, field));
  ASSIGN_OR_RETURN(const Instant time, cells.Time(cell, row.line));
  const std::vector<size_t>& own = cell.column->sources;
  const std::vector<size_t>& arrivals = row.Find(Field::kArrivalTime).column->sources;
  const bool one_date = own.size() == 2 && arrivals.size() == 2 && own[0] == arrivals[0];
  return time.seconds +
         (one_date && time.seconds < arrival - kSecondsPerDay / 2 ? kSecondsPerDay : 0);
}

absl::Status EndStayAt(const Row& row, Field field, CellReader& cells, LogRow& result) {
  ASSIGN_OR_RETURN(const double departure, ReadLaterTime(row, field, result.arrival_time, cells));
  result.stay = departure - result.arrival_time;
  if (result.stay >= 0) return absl::OkStatus();
  return BadCell(row.Find(field), "is before the arrival at ",
                 Quote(row.Find(Field::kArrivalTime).text), ", so the wait is negative");
}

void SetOutcome(Outcome outcome, LogRow& result) {
  result.outcome = outcome;
  result.censored = outcome != Outcome::kAbandoned && outcome != Outcome::kUnknown;
}

absl::StatusOr<Outcome> ReadOutcome(const Row& row, const Settings& settings) {
  const Cell cell = row.Find(Field::kOutcome);
  if (cell.column == nullptr) return Outcome::kUnknown;
  const std::optional<Happening> word = settings.HappeningOf(cell.text);
  if (word >= Happening::kMatched) return OutcomeOf(*word);
  RETURN_IF_ERROR(RequireCell(row, Field::kOutcome).status());
  return BadCell(cell,
                 "is not matched, abandoned, expired or waiting; --words abandoned=YOUR_WORD gives "
                 "your own words, and --rows events reads a row for each event");
}

bool Fills(const Row& row, Field field) { return !IsMissing(row.Find(field)); }

// With `must_end`, an outcome other than `waiting` needs the time at which it came.
absl::Status ReadStay(const Row& row, CellReader& cells, const Settings& settings, bool must_end,
                      LogRow& result) {
  const Cell patience = row.Find(Field::kPatience);
  if (!IsMissing(patience)) {
    ASSIGN_OR_RETURN(result.stay, cells.Duration(patience));
    return absl::OkStatus();
  }
  // If both times are present, the match ended the wait, and the cancellation came later.
  for (Field field : {Field::kMatchedTime, Field::kAbandonedTime}) {
    if (!Fills(row, field)) continue;
    SetOutcome(field == Field::kMatchedTime ? Outcome::kMatched : Outcome::kAbandoned, result);
    return EndStayAt(row, field, cells, result);
  }
  const Cell word = row.Find(Field::kOutcome);
  const bool waiting =
      word.column != nullptr && settings.HappeningOf(word.text) == Happening::kWaiting;
  const bool departed = Fills(row, Field::kDepartureTime) || Fills(row, Field::kWait);
  if (!departed && !waiting && !(must_end && patience.column == nullptr && !IsMissing(word)))
    return absl::OkStatus();
  ASSIGN_OR_RETURN(const Outcome outcome, ReadOutcome(row, settings));
  SetOutcome(outcome, result);
  if (!departed && waiting) return absl::OkStatus();
  if (Fills(row, Field::kDepartureTime) || row.Find(Field::kWait).column == nullptr)
    return EndStayAt(row, Field::kDepartureTime, cells, result);
  ASSIGN_OR_RETURN(const Cell wait, RequireCell(row, Field::kWait));
  ASSIGN_OR_RETURN(result.stay, cells.Duration(wait));
  return absl::OkStatus();
}

// A job without a duration runs from the match, or else the arrival, to its end time.
absl::Status TimeJobByEnd(const Row& row, CellReader& cells, LogRow& buyer) {
  if (!Fills(row, Field::kEndTime) || Fills(row, Field::kDuration)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const double end,
                   ReadLaterTime(row, Field::kEndTime, buyer.arrival_time, cells));
  const Outcome outcome = buyer.outcome.value_or(Outcome::kUnknown);
  if (outcome != Outcome::kMatched && outcome != Outcome::kUnknown) return absl::OkStatus();
  const double start = buyer.arrival_time + (outcome == Outcome::kMatched ? buyer.stay : 0);
  if (end >= start) buyer.duration = end - start;
  return absl::OkStatus();
}

bool IsIgnored(const Row& row, const Settings& settings) {
  const Cell outcome = row.Find(Field::kOutcome);
  return outcome.column != nullptr && !settings.words.empty() &&
         settings.HappeningOf(outcome.text) == Happening::kIgnored;
}

class AgentReader final : public ShapeReader {
 public:
  explicit AgentReader(FileReading& file) : file_(file) {}

  absl::Status Take(const Row& row, CellReader& cells) override {
    if (IsIgnored(row, file_.settings)) return absl::OkStatus();
    LogRow result{.line = row.line};
    const bool unnamed = file_.settings.for_fleet && row.Find(Field::kId).column == nullptr;
    ASSIGN_OR_RETURN(result.agent.id, unnamed ? absl::StrCat(row.line) : ReadId(row, Field::kId));
    ASSIGN_OR_RETURN(result.agent.side, ReadSide(row, file_.side, file_.settings));
    ASSIGN_OR_RETURN(result.arrival_time, file_.Time(row, Field::kArrivalTime, cells));
    if (!file_.window.Holds(result.arrival_time)) return absl::OkStatus();
    RETURN_IF_ERROR(ReadStay(row, cells, file_.settings, /*must_end=*/true, result));
    RETURN_IF_ERROR(file_.Describe(row, cells, result));
    if (result.agent.side == Side::kBuyer) RETURN_IF_ERROR(TimeJobByEnd(row, cells, result));
    file_.Add(std::move(result));
    return absl::OkStatus();
  }

 private:
  FileReading& file_;
};

// A trip's start is a buyer, and its end a seller.
class TripReader final : public ShapeReader {
 public:
  explicit TripReader(FileReading& file) : file_(file) {}

  absl::Status Take(const Row& row, CellReader& cells) override {
    if (IsIgnored(row, file_.settings)) return absl::OkStatus();
    LogRow buyer{.line = row.line};
    LogRow seller{.agent = {.side = Side::kSeller}, .line = row.line};
    ASSIGN_OR_RETURN(buyer.arrival_time, file_.Time(row, Field::kArrivalTime, cells));
    ASSIGN_OR_RETURN(const bool made, WasMade(row));
    buyer.unserved = !made;
    ASSIGN_OR_RETURN(const std::optional<double> end,
                     made ? EndTime(row, buyer.arrival_time, cells) : std::nullopt);
    const bool starts = file_.window.Holds(buyer.arrival_time);
    const bool fleet = file_.settings.for_fleet;
    const bool ends = !fleet && end && *end >= buyer.arrival_time && file_.window.Holds(*end);
    if (end && *end >= buyer.arrival_time) trips_.push_back({buyer.arrival_time, *end});
    if (!starts && !ends) return absl::OkStatus();
    RETURN_IF_ERROR(Name(row, buyer.agent, seller.agent));
    RETURN_IF_ERROR(ReadStay(row, cells, file_.settings, /*must_end=*/false, buyer));
    RETURN_IF_ERROR(file_.Describe(row, cells, buyer));
    if (fleet && made) RETURN_IF_ERROR(TimeJobByEnd(row, cells, buyer));
    ASSIGN_OR_RETURN(seller.agent.location, ReadEndLocation(row, cells));
    seller.segment = buyer.segment;
    seller.arrival_time = end.value_or(0);
    seller.agent.agent_class = buyer.agent.agent_class;
    // This car is free here only because this rider was served.
    seller.agent.excludes = {buyer.agent.id};

    // A refund or a duplicate repeats another trip. Keeping it would let the rider match the car of
    // that same trip.
    Notes& notes = file_.lines.notes();
    if (buyer.agent.value < 0) {
      notes.Add(row.line, "the trip's value is negative, as a refund's is, so it was left out");
      return absl::OkStatus();
    }
    if (Repeats(row)) {
      notes.Add(row.line, "the row repeats an earlier one whole, and was left out");
      return absl::OkStatus();
    }
    if (!fleet && made && !end) notes.Add(row.line, "the trip has no end, so it gives no seller");
    if (!fleet && end && *end < buyer.arrival_time)
      notes.Add(row.line, "the trip ends before it starts, so it gives no seller");
    if (starts)
      Keep(
          std::move(buyer),
          "the trip starts at 0,0, which exports write for an unknown place, so it gives no buyer");
    if (ends)
      Keep(std::move(seller),
           "the trip ends at 0,0, which exports write for an unknown place, so it gives no seller");
    return absl::OkStatus();
  }

  absl::Status Finish() override {
    const std::optional<Stretch> whole = WholeStretchIfCutByEnd(std::move(trips_));
    if (!whole || !file_.window.Passes(std::ceil(whole->last))) return absl::OkStatus();
    file_.lines.notes().AddSentence(absl::StrCat(
        file_.lines.name(),
        ": the export seems to be cut by the trips' ends, so it lacks those that were under way at "
        "the cut, and has too few buyers before it; ",
        whole->first < whole->last
            ? absl::StrCat("--from ", file_.TimeText(std::ceil(whole->first)), " ")
            : "",
        "--to ", file_.TimeText(std::floor(whole->last)), " keeps the part that is whole."));
    return absl::OkStatus();
  }

 private:
  absl::StatusOr<bool> WasMade(const Row& row) const {
    if (Fills(row, Field::kAbandonedTime)) return false;
    if (!Fills(row, Field::kOutcome)) return true;
    ASSIGN_OR_RETURN(const Outcome outcome, ReadOutcome(row, file_.settings));
    return outcome == Outcome::kMatched;
  }

  static absl::StatusOr<std::optional<double>> EndTime(const Row& row, double start,
                                                       CellReader& cells) {
    if (!IsMissing(row.Find(Field::kEndTime)))
      return ReadLaterTime(row, Field::kEndTime, start, cells);
    const Cell cell = row.Find(Field::kDuration);
    if (IsMissing(cell)) return std::nullopt;
    ASSIGN_OR_RETURN(const double duration, cells.Duration(cell));
    if (duration > 1e18) return BadCell(cell, "is too long for a trip");
    return start + duration;
  }

  // An id may be a vehicle's and come again, so the line tells visits apart.
  static absl::Status Name(const Row& row, Agent& buyer, Agent& seller) {
    std::string trip = absl::StrCat(row.line);
    if (const Cell cell = row.Find(Field::kId); !cell.text.empty()) {
      ASSIGN_OR_RETURN(const std::string id, ReadId(row, Field::kId));
      if (id.size() + trip.size() + 2 <= kMaxIdBytes) absl::StrAppend(&trip, ":", id);
    }
    buyer.id = "b" + trip;
    seller.id = "s" + trip;
    return absl::OkStatus();
  }

  // Trips with no id may well look alike, where times and places are rounded.
  bool Repeats(const Row& row) {
    return Fills(row, Field::kId) && !seen_.insert(HashCells(row)).second;
  }

  void Keep(LogRow party, absl::string_view if_nowhere) {
    if (party.agent.location == Location{} && !file_.settings.xy_unit)
      return file_.lines.notes().Add(party.line, if_nowhere);
    file_.Add(std::move(party));
  }

  FileReading& file_;
  absl::flat_hash_set<uint64_t> seen_;  // Hashes of the rows that have an id.
  std::vector<Stretch> trips_;          // Also those outside the window.
};

}  // namespace

std::unique_ptr<ShapeReader> ReadAgents(FileReading& file) {
  return std::make_unique<AgentReader>(file);
}

std::unique_ptr<ShapeReader> ReadTrips(FileReading& file) {
  return std::make_unique<TripReader>(file);
}

}  // namespace matcher::internal
