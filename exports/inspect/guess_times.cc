// Guesses which columns hold which times.
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "exports/cell/date.h"
#include "exports/columns/schema.h"
#include "exports/inspect/proposal.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

constexpr size_t kRowsCompared = 500;

bool NamesTime(const Profile& profile) {
  return profile.Named(
      "time* ts t at date* when epoch clock stamp arriv* depart* created second seconds");
}

bool NamesWait(const Profile& profile) {
  return profile.Named("wait* patience") ||
         (profile.Named("q queue* hold") && !NamesStart(profile) && !NamesEnd(profile) &&
          !profile.Named("enter* entry exit* in out at"));
}

bool NamesLength(const Profile& profile) {
  return profile.Named("duration* elapsed length talk* handle* ttl timeout") ||
         NamesWait(profile) ||
         (profile.Named("trip ride travel service ser") &&
          profile.Named("time seconds secs minutes mins") && !NamesStart(profile) &&
          !NamesEnd(profile) && profile.kind == ValueKind::kNumber);
}

bool IsLength(const Profile& profile) {
  return profile.kind == ValueKind::kDuration || profile.kind == ValueKind::kClock ||
         profile.Within(0, 1e8);
}

bool CountsSince1970(const Profile& profile) {
  for (double unit : {1.0, 1e3, 1e6, 1e9}) {
    if (profile.Within(1e9 * unit, 2.2e9 * unit) && profile.high - profile.low < 1.6e8 * unit)
      return true;
  }
  return false;
}

bool IsDayNumber(const Profile& profile) {
  return profile.Within(35'000, 60'000) && profile.high - profile.low < 366 && profile.decimals > 4;
}

// Whether its numbers rise down the file, with fractions or gaps as no row number has.
bool Rises(const Profile& profile, const Excerpt& excerpt) {
  double last = -kNever;
  for (const TableRow* row : SpreadRows(excerpt, kRowsCompared)) {
    const double number = AnyNumber(row->text(profile.column)).value_or(last);
    if (number < std::exchange(last, number)) return false;
  }
  return profile.high > profile.low && profile.words.empty() &&
         (!profile.whole ||
          profile.high - profile.low > 1.1 * static_cast<double>(excerpt.row_count()));
}

std::optional<double> TimeIn(const TableRow& row, const std::vector<size_t>& sources) {
  if (sources.size() == 1) return AnyTime(row.text(sources[0]));
  if (IsMissing(Trim(row.text(sources[1])))) return std::nullopt;
  return AnyTime(JoinDateAndTime(Trim(row.text(sources[0])), Trim(row.text(sources[1]))));
}

// The median of `a` less `b`; 0 if no row has both.
double Lead(const TimeColumn& a, const TimeColumn& b, const Excerpt& excerpt) {
  std::vector<double> gaps;
  for (const TableRow* row : SpreadRows(excerpt, kRowsCompared)) {
    const std::optional<double> later = TimeIn(*row, a.sources);
    const std::optional<double> earlier = TimeIn(*row, b.sources);
    if (later && earlier && *later != *earlier) gaps.push_back(*later - *earlier);
  }
  std::ranges::sort(gaps);
  return gaps.empty() ? 0 : gaps[gaps.size() / 2];
}

// The date that goes with a time of day: the one whose name shares the most words, and else the
// nearest.
const Profile* DateFor(const Profile& clock, const Proposal& proposal) {
  return proposal.Best([&](const Profile& date) -> double {
    const bool compact =
        date.whole && date.Named("date day") && (date.Within(19e6, 21e6) || date.Within(1e5, 1e6));
    if (date.kind != ValueKind::kDate && !compact) return 0;
    const auto shared = std::ranges::count_if(date.name, [&](const std::string& word) {
      return std::ranges::count(clock.name, word) > 0;
    });
    const double distance =
        std::abs(static_cast<double>(date.column) - static_cast<double>(clock.column) + 0.25);
    return static_cast<double>(shared) + 1 / (1 + distance);
  });
}

class TimeChooser {
 public:
  TimeChooser(std::vector<TimeColumn> times, Proposal& proposal)
      : times_(std::move(times)), proposal_(proposal) {}

  // Assigns `field` to the unassigned time column with the highest positive score.
  bool Take(Field field, const char* reason, absl::FunctionRef<double(const TimeColumn&)> score) {
    if (proposal_.Find(field) != nullptr) return true;
    const TimeColumn* best = nullptr;
    double most = 0;
    for (const TimeColumn& time : times_) {
      const std::optional<Column> own =
          ColumnOfName(proposal_.excerpt.headings()[time.profile->column].name);
      const double points = !proposal_.IsFree(*time.profile) ? 0
                            : own && own->field == field     ? kNever
                                                             : score(time);
      if (points > most) {
        most = points;
        best = &time;
      }
    }
    if (best != nullptr) {
      proposal_.Take(field, best->sources,
                     absl::StrCat(most == kNever ? "its name" : reason,
                                  best->sources.size() > 1 ? "; a date and a time of day" : ""));
    }
    return best != nullptr;
  }

  // How long after the arrival a time usually is.
  double Delay(const TimeColumn& time) const {
    const Pick* arrival = proposal_.Find(Field::kArrivalTime);
    return arrival == nullptr || arrival->sources.empty()
               ? 0
               : Lead(time, {arrival->sources}, proposal_.excerpt);
  }

  void TakeArrival() {
    Take(Field::kArrivalTime, "the first time in a row's life", [&](const TimeColumn& time) {
      const auto later = std::ranges::count_if(times_, [&](const TimeColumn& other) {
        return &other != &time && Lead(other, time, proposal_.excerpt) > 0;
      });
      const bool named = time.profile->Named(
                             "request* creat* arriv* order* enter* entry join* open* book* submit* "
                             "call* place*") ||
                         NamesStart(*time.profile);
      const bool otherwise = NamesEnd(*time.profile) ||
                             time.profile->Named("birth* dob sign* regist* updat* modif* export*");
      return (time.profile->filled > 0.9 ? 1000 : 1) +
             (otherwise ? 0
              : named   ? 215
                        : 200) +
             10 * static_cast<double>(later);
    });
  }

  // Assigns the column that says when the wait ended, if there is one.
  void TakeDeparture(bool any_later_will_do) {
    if (Take(Field::kDepartureTime, "", [](const TimeColumn&) { return 0; })) return;
    const auto named = [&](absl::string_view words) {
      return [&, words](const TimeColumn& time) {
        return time.profile->Named(words) && Delay(time) >= 0 ? 1 / (1 + Delay(time)) : 0;
      };
    };
    if (Take(Field::kAbandonedTime, "its name", named("cancel* abandon* hang* hung withdr*"))) {
      Take(Field::kMatchedTime, "its name",
           named("match* accept* assign* answer* dispatch* fill* serv* connect* pick*"));
      return;
    }
    if (Take(Field::kDepartureTime, "its name", named("depart* left leav* exit* resolv*"))) return;
    const Profile* wait = proposal_.Best([](const Profile& profile) {
      return NamesWait(profile) && !profile.Named("patience") && IsLength(profile);
    });
    if (wait != nullptr && (any_later_will_do || FindOutcomes(proposal_) != nullptr))
      return proposal_.Take(Field::kWait, {wait->column}, "its name, and it holds lengths of time");
    if (Take(Field::kMatchedTime, "its name", named("match* accept* assign* answer* dispatch*")) ||
        !any_later_will_do)
      return;
    Take(Field::kDepartureTime, "the next time in a row's life",
         [&](const TimeColumn& time) { return Delay(time) > 0 ? 1 / (1 + Delay(time)) : 0; });
  }

  void TakeEnd() {
    const auto latest = [&](bool named) {
      return [&, named](const TimeColumn& time) {
        const bool fits =
            named ? NamesEnd(*time.profile) : !time.profile->Named("cancel* updat* modif* export*");
        return fits ? Delay(time) : 0;
      };
    };
    if (Take(Field::kEndTime, "its name, and it follows the start", latest(true))) return;
    const Profile* length = proposal_.Best([](const Profile& profile) {
      return (NamesLength(profile) || profile.Named("service*")) && !NamesWait(profile) &&
             !profile.Named("ttl timeout") && IsLength(profile);
    });
    if (length != nullptr)
      return proposal_.Take(Field::kDuration, {length->column},
                            "its name, and it holds lengths of time");
    Take(Field::kEndTime, "the last time in a row's life", latest(false));
  }

 private:
  std::vector<TimeColumn> times_;
  Proposal& proposal_;
};

}  // namespace

std::vector<TimeColumn> FindTimeColumns(Proposal& proposal) {
  constexpr size_t kMaxTimes = 12;
  std::vector<TimeColumn> times;
  for (const Profile& profile : proposal.profiles) {
    if (times.size() == kMaxTimes || (NamesLength(profile) && profile.kind != ValueKind::kDateTime))
      continue;
    const bool hour = profile.Named("hour hr") && profile.whole && profile.Within(0, 24);
    const Profile* date =
        profile.kind == ValueKind::kClock || hour ? DateFor(profile, proposal) : nullptr;
    const bool counted =
        profile.kind == ValueKind::kNumber && !profile.Named("id") &&
        (CountsSince1970(profile)
             ? NamesTime(profile) || profile.name.empty() || NamesStart(profile) ||
                   NamesEnd(profile)
             : NamesTime(profile) && !hour && (!profile.Named("date") || IsDayNumber(profile)));
    if (date != nullptr) {
      times.push_back({{date->column, profile.column}, &profile});
    } else if (profile.kind == ValueKind::kDateTime || profile.kind == ValueKind::kClock ||
               counted) {
      times.push_back({{profile.column}, &profile});
      if (IsDayNumber(profile)) proposal.time_unit = "d,s";
    }
  }
  // If the file has dates, columns of small numbers are durations, whatever their names.
  const auto small = [](const TimeColumn& time) {
    return time.sources.size() == 1 && time.profile->Within(-kNever, 30'000);
  };
  if (!std::ranges::all_of(times, small) && std::ranges::any_of(times, [](const TimeColumn& time) {
        return !time.profile->Within(-kNever, 1e9);
      }))
    std::erase_if(times, small);
  if (!times.empty()) return times;
  const Profile* last_resort = proposal.Best([&](const Profile& profile) {
    if (profile.kind == ValueKind::kDate) return 1;
    if (profile.kind != ValueKind::kNumber || profile.Named("id")) return 0;
    return CountsSince1970(profile)            ? 4
           : !Rises(profile, proposal.excerpt) ? 0
           : profile.whole                     ? 2
                                               : 3;
  });
  if (last_resort != nullptr) times.push_back({{last_resort->column}, last_resort});
  return times;
}

void GuessTimes(std::vector<TimeColumn> times, Proposal& proposal) {
  TimeChooser chooser(std::move(times), proposal);
  for (Field field : {Field::kPatience, Field::kTtl}) {
    const Profile* length = proposal.Best([&](const Profile& profile) {
      const bool named = field == Field::kTtl ? profile.Named("ttl")
                                              : profile.Named("patience") ||
                                                    (profile.Named("max*") && NamesWait(profile));
      return named && IsLength(profile);
    });
    if (length != nullptr) proposal.Take(field, {length->column}, "its name");
  }
  for (const Profile& profile : proposal.profiles) {
    const std::optional<Column> own =
        ColumnOfName(proposal.excerpt.headings()[profile.column].name);
    if (own && proposal.IsFree(profile) &&
        (own->field == Field::kReadyTime || own->field == Field::kLatestStartTime))
      proposal.Take(own->field, {profile.column}, "its name");
  }
  if (proposal.shape == RowShape::kEvents) {
    chooser.Take(
        Field::kTime, "the finest of the times that every row has",
        [](const TimeColumn& time) { return 10 * time.profile->filled + time.profile->distinct; });
  } else {
    chooser.TakeArrival();
    chooser.Take(Field::kReadyTime, "its name",
                 [](const TimeColumn& time) { return time.profile->Named("ready") ? 1 : 0; });
    if (proposal.shape == RowShape::kTrips) chooser.TakeEnd();
    if (proposal.Find(Field::kPatience) == nullptr)
      chooser.TakeDeparture(proposal.shape == RowShape::kAgents);
  }
  const Field first = proposal.shape == RowShape::kEvents ? Field::kTime : Field::kArrivalTime;
  if (proposal.Find(first) == nullptr) {
    proposal.questions.push_back(absl::StrCat("Which column has the time? Name it with --columns ",
                                              FieldName(first), "=NAME."));
  }
  for (Field field : {Field::kWait, Field::kDuration, Field::kPatience}) {
    const Pick* pick = proposal.Find(field);
    if (pick == nullptr || pick->sources.size() != 1) continue;
    const Profile& profile = proposal.profiles[pick->sources[0]];
    if (profile.kind == ValueKind::kNumber && !proposal.given.duration_unit &&
        profile.name != std::vector<std::string>{"patience"} &&
        !profile.Named("s sec secs second seconds ms min mins minute minutes h hours")) {
      proposal.questions.push_back(
          absl::StrCat("Is ", proposal.Shown(profile.column),
                       " in seconds? If it is in minutes, pass --time-unit s,m."));
    }
  }
}

}  // namespace matcher::internal
