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
constexpr double kDaysPerYear = 366;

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
  return profile.Named("duration* elapsed length taken talk* handle* ttl timeout") ||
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
  // A day's number does not matter between the times of one row.
  if (AnyNumber(row.text(sources[0])).value_or(kNever) <= kDaysPerYear)
    return AnyTime(row.text(sources[1]));
  return AnyTime(JoinDateAndTime(Trim(row.text(sources[0])), Trim(row.text(sources[1]))));
}

// A quantile of `a` less `b`, among the rows in which they differ; 0 if there are none.
double Lead(const TimeColumn& a, const TimeColumn& b, const Excerpt& excerpt,
            double quantile = 0.5) {
  std::vector<double> gaps;
  for (const TableRow* row : SpreadRows(excerpt, kRowsCompared)) {
    const std::optional<double> later = TimeIn(*row, a.sources);
    const std::optional<double> earlier = TimeIn(*row, b.sources);
    if (later && earlier && *later != *earlier) gaps.push_back(*later - *earlier);
  }
  std::ranges::sort(gaps);
  return gaps.empty() ? 0 : gaps[static_cast<size_t>(quantile * static_cast<double>(gaps.size()))];
}

// The date that goes with a time of day: the one whose name shares the most words, and else the
// nearest. It must be filled as often as the time. A day's number serves if there is no date.
const Profile* DateFor(const Profile& clock, const Proposal& proposal) {
  return proposal.Best([&](const Profile& date) -> double {
    const bool named = date.whole && date.Named("date day dom");
    const bool full = date.kind == ValueKind::kDate ||
                      (named && (date.Within(19e6, 21e6) || date.Within(1e5, 1e6)));
    const bool number = named && !date.Named("week*") && date.Within(0, kDaysPerYear);
    if ((!full && !number) || date.filled < 0.9 * clock.filled) return 0;
    const double distance =
        std::abs(static_cast<double>(date.column) - static_cast<double>(clock.column) + 0.25);
    return (full ? 100 : 0) + static_cast<double>(SharedWords(date, clock)) + 1 / (1 + distance);
  });
}

// Whether its numbers are times of day without the colon, as 1530 is.
bool IsBareClock(const Profile& profile, const Excerpt& excerpt) {
  if (!NamesTime(profile) || !profile.whole || !profile.Within(0, 2359) || profile.high < 600)
    return false;
  // So many different numbers would not all end below 60 by chance.
  constexpr size_t kEnoughValues = 15;
  bool round = true;
  for (const TableRow* row : SpreadRows(excerpt, kRowsCompared)) {
    const double minutes = std::fmod(AnyNumber(row->text(profile.column)).value_or(0), 100);
    if (minutes >= 60) return false;
    round &= std::fmod(minutes, 50) == 0;
  }
  return profile.values >= kEnoughValues && !round;
}

// Whether the reader must be told the unit of the pick's numbers.
bool LacksUnit(const Pick* pick, const Proposal& proposal) {
  if (pick == nullptr || pick->sources.size() != 1) return false;
  const Profile& profile = proposal.profiles[pick->sources[0]];
  const std::string name = NameKey(proposal.excerpt.headings()[profile.column].name);
  return profile.Within(-kNever, 1e9) && name != "patience" && name != "arrivaltime" &&
         !(profile.name.size() > 1 && ParseTimeUnit(profile.name.back()));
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
    const bool given = proposal_.Find(Field::kArrivalTime) != nullptr;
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
      return (time.profile->filled > 0.9   ? 1000
              : time.profile->filled > 0.5 ? 900
                                           : 1) +
             (otherwise ? 0
              : named   ? 215
                        : 200) +
             10 * static_cast<double>(later);
    });
    const Pick* arrival = proposal_.Find(Field::kArrivalTime);
    if (given || arrival == nullptr) return;
    // Nothing in a row's life comes before its arrival, so a time that often does is a rival.
    std::vector<Question::Answer> rivals;
    for (const TimeColumn& time : times_) {
      if (proposal_.IsFree(*time.profile) && time.profile->filled > 0.9 &&
          !time.profile->Named("birth* dob ready") &&
          Lead(time, {arrival->sources}, proposal_.excerpt, 0.25) < -1)
        rivals.push_back(proposal_.AnswerWith(Field::kArrivalTime, time.sources));
    }
    if (rivals.empty()) return;
    proposal_.Ask(
        absl::StrCat("Does the wait start at ", Quote(proposal_.SourceOf(arrival->sources)),
                     "? Another time is often earlier."),
        std::move(rivals));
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
    const Profile* wait = proposal_.Best([](const Profile& profile) {
      return NamesWait(profile) && !profile.Named("patience") && IsLength(profile);
    });
    // Where a row leaves several stages, only the wait's own column tells which one it is.
    const auto exit = named("depart* left leav* exit* resolv*");
    if ((wait == nullptr || std::ranges::count_if(times_, exit) < 2) &&
        Take(Field::kDepartureTime, "its name", exit))
      return;
    if (wait != nullptr && (any_later_will_do || FindOutcomes(proposal_) != nullptr))
      return proposal_.Take(Field::kWait, {wait->column}, "its name, and it holds lengths of time");
    if (Take(Field::kMatchedTime, "its name", named("match* accept* assign* answer* dispatch*")) ||
        !any_later_will_do)
      return;
    Take(Field::kDepartureTime, "the next time in a row's life",
         [&](const TimeColumn& time) { return Delay(time) > 0 ? 1 / (1 + Delay(time)) : 0; });
  }

  void TakeEnd(bool any_later_will_do) {
    if (Take(Field::kEndTime, "its name, and it follows the start",
             [&](const TimeColumn& time) { return NamesEnd(*time.profile) ? Delay(time) : 0; }))
      return;
    const Profile* length = proposal_.Best([&](const Profile& profile) {
      // A "delivery time" that is too small to be a time is a length.
      const bool small = NamesEnd(profile) && profile.Named("time* min* sec*") &&
                         profile.kind == ValueKind::kNumber && profile.median > 0 &&
                         std::ranges::count(times_, &profile, &TimeColumn::profile) == 0;
      return (NamesLength(profile) || profile.Named("service*") || small) && !NamesWait(profile) &&
             !profile.Named("ttl timeout") && IsLength(profile);
    });
    if (length != nullptr)
      return proposal_.Take(Field::kDuration, {length->column},
                            "its name, and it holds lengths of time");
    const auto lateness = [&](const TimeColumn& time) {
      return time.profile->Named("cancel* updat* modif* export*") ? 0 : Delay(time);
    };
    // Only the last time in a row's life can be its end, and not if it is named as a start.
    const auto last = std::ranges::max_element(times_, {}, lateness);
    if (!any_later_will_do || last == times_.end() || NamesStart(*last->profile) ||
        !Take(Field::kEndTime, "the last time in a row's life", lateness) || proposal_.given.rows)
      return;
    proposal_.Ask(
        absl::StrCat("What is a row? The flags take it for a trip, which frees a seller at ",
                     Quote(proposal_.SourceOf(proposal_.Find(Field::kEndTime)->sources)), "."),
        {{"a buyer's wait", {"--rows", "agents"}}});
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
        profile.kind == ValueKind::kClock || hour || IsBareClock(profile, proposal.excerpt)
            ? DateFor(profile, proposal)
            : nullptr;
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
  // An hour beside a finer time is derived from it.
  const auto coarse = [](const TimeColumn& time) {
    return time.sources.size() > 1 && time.profile->Within(0, 24);
  };
  if (std::ranges::any_of(times, [](const TimeColumn& time) {
        return time.profile->kind != ValueKind::kNumber || time.profile->low >= 1e9;
      }))
    std::erase_if(times, coarse);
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
    const bool trips = proposal.shape == RowShape::kTrips;
    if ((trips || proposal.fleet) && proposal.Find(Field::kDuration) == nullptr)
      chooser.TakeEnd(trips);
    if (trips && !proposal.given.rows && proposal.Find(Field::kEndTime) == nullptr &&
        proposal.Find(Field::kDuration) == nullptr) {
      proposal.shape = RowShape::kAgents;
      proposal.shape_reason = "a row has no side, and no time at which a trip would end";
      proposal.side = Side::kBuyer;
      proposal.fleet = true;
    }
    // A request's later time is more often its service than its giving up.
    const bool requests = proposal.side == Side::kBuyer && FindOutcomes(proposal) == nullptr;
    if (proposal.Find(Field::kPatience) == nullptr)
      chooser.TakeDeparture(proposal.shape == RowShape::kAgents && !requests);
  }
  if (proposal.FirstTime() == nullptr) {
    proposal.Require(absl::StrCat("Which column has the time? Name it with --columns ",
                                  proposal.shape == RowShape::kEvents ? "time" : "arrival_time",
                                  "=NAME."));
  }
}

void QuestionUnits(Proposal& proposal) {
  const Pick* first = proposal.FirstTime();
  if (first == nullptr || first->sources.empty() || proposal.given.time_unit ||
      !proposal.time_unit.empty())
    return;
  // The typical length of a job, a shift or a wait tells which units are plausible.
  struct Length {
    double typical, least, most;
  };
  std::vector<Length> lengths;
  std::vector<std::string> names;
  const bool bare_times = LacksUnit(first, proposal);
  const Profile& start = proposal.profiles[first->sources.back()];
  if (bare_times && IsBareClock(start, proposal.excerpt)) {
    return proposal.Require(
        absl::StrCat("Is ", proposal.Shown(start.column), " a time of day, as 1530 is? Then write ",
                     "it as 15:30, or give it a column of dates such as 2026-03-04."),
        {{"no, it counts seconds", {"--time-unit", "s"}}, {"minutes", {"--time-unit", "m"}}});
  }
  if (bare_times) names.push_back(proposal.SourceOf(first->sources));
  // A fleet needs time for more than one job.
  if (bare_times && proposal.fleet) lengths.push_back({start.high - start.low, 1800, kNever});
  for (const Pick& pick : proposal.picks) {
    const bool job = pick.field == Field::kDuration || pick.field == Field::kEndTime;
    const bool shift = pick.field == Field::kDepartureTime && proposal.side == Side::kSeller;
    if (&pick == first || !LacksUnit(&pick, proposal) ||
        !(IsTime(pick.field) ? bare_times && (job || shift) : IsDuration(pick.field)))
      continue;
    names.push_back(proposal.SourceOf(pick.sources));
    const double typical = IsTime(pick.field)
                               ? Lead({pick.sources}, {first->sources}, proposal.excerpt)
                               : proposal.profiles[pick.sources[0]].median;
    if (typical > 0)
      lengths.push_back({typical, shift ? 1800.0 : job ? 60.0 : 1.0, kSecondsPerDay / 2});
  }
  if (names.empty()) return;
  // Times since 1970 keep the unit that their size shows.
  const double size = start.median;
  const char* of_times = bare_times    ? ""
                         : size < 1e11 ? "s,"
                         : size < 1e14 ? "ms,"
                         : size < 1e17 ? "us,"
                                       : "ns,";
  std::vector<Question::Answer> answers;
  bool seconds_fit = false;
  for (const auto& [name, symbol] : {std::pair("seconds", "s"), std::pair("minutes", "m"),
                                     std::pair("hours", "h"), std::pair("milliseconds", "ms")}) {
    const TimeUnit unit = ParseTimeUnit(symbol).value_or(TimeUnit{});
    const bool fits = std::ranges::all_of(lengths, [&](const Length& length) {
      const double seconds = unit.ToSeconds(length.typical);
      return length.least <= seconds && seconds <= length.most;
    });
    if (answers.empty()) seconds_fit = fits;
    if (fits || answers.empty())
      answers.push_back({name, {"--time-unit", absl::StrCat(of_times, symbol)}});
  }
  if (answers.size() == 1) return;
  const std::string question = absl::StrCat("What is the unit of ", ListNames(names), "? ");
  if (seconds_fit) return proposal.Ask(question + "The flags assume seconds.", std::move(answers));
  std::rotate(answers.begin(), answers.begin() + 1, answers.end());
  proposal.Require(question + "In seconds, the lengths of time are not plausible.",
                   std::move(answers));
}

}  // namespace matcher::internal
