// Guesses whether rows are agents, trips or events, and which columns hold the id and the side.
#include <algorithm>
#include <cstddef>
#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/string_view.h"
#include "exports/inspect/proposal.h"
#include "exports/rows/event_signs.h"
#include "matcher/base/errors.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

bool NamesId(const Profile& profile) {
  return profile.Named("id uuid guid key ref reference number no nr num code") ||
         (!profile.name.empty() && profile.name.back().ends_with("id") &&
          profile.name.back().size() > 5);
}

// Above 0 if the values could be ids.
double IdScore(const Profile& profile) {
  const bool plausible = profile.kind == ValueKind::kText ||
                         (profile.kind == ValueKind::kNumber && profile.whole) ||
                         (NamesId(profile) && profile.kind != ValueKind::kVector);
  if (!plausible || profile.filled < 0.95) return 0;
  const bool own = profile.name == std::vector<std::string>{"id"};
  return profile.distinct + (own                                ? 2
                             : NamesId(profile)                 ? 1
                             : profile.kind == ValueKind::kText ? 0.1
                                                                : 0);
}

struct LifeCycle {
  size_t id;
  size_t event;
};

// Lives cannot end more often than they start. So if a word for an end comes several times an id,
// and more often than any word that may be a start, the column holds the outcomes of whole stays.
bool EndsOutnumberStarts(const Profile& status, const Profile& id) {
  size_t ends = 0;
  size_t starts = id.values;
  for (const auto& [word, count] : status.words) {
    const std::optional<Happening> meaning = GuessHappening(word);
    size_t& most = meaning && EndsStay(*meaning) ? ends : starts;
    most = std::max(most, count);
  }
  return 5 * ends > 6 * starts;
}

std::optional<LifeCycle> FindLifeCycle(const std::vector<TimeColumn>& times,
                                       const Proposal& proposal) {
  constexpr size_t kMaxTried = 5;
  const Pick* given_id = proposal.Find(Field::kId);
  const auto is_time = [&](const Profile& profile) {
    return std::ranges::find(times, &profile, &TimeColumn::profile) != times.end();
  };
  std::vector<const Profile*> ids;
  for (const Profile& profile : proposal.profiles) {
    const bool candidate =
        given_id != nullptr ? given_id->sources == std::vector{profile.column}
                            : proposal.IsFree(profile) && !is_time(profile) && IdScore(profile) > 0;
    if (candidate && profile.distinct < 1) ids.push_back(&profile);
  }
  std::ranges::stable_sort(ids, std::greater<>(),
                           [](const Profile* profile) { return IdScore(*profile); });
  ids.resize(std::min(ids.size(), kMaxTried));
  for (const Profile* id : ids) {
    // Skip columns with few distinct values, such as a vendor id. Each of their values occurs with
    // every status, which would look like a life cycle.
    if (!id->words.empty() && id->distinct < 0.1 && given_id == nullptr) continue;
    EventSigns signs;
    for (const TableRow* row : proposal.excerpt.rows()) {
      signs.Add(row->text(id->column), *row, [&](size_t column) {
        return column == id->column || column >= proposal.profiles.size() ||
               proposal.taken[column] || proposal.profiles[column].words.empty() ||
               is_time(proposal.profiles[column]);
      });
    }
    if (const std::optional<size_t> event = signs.FindColumn(proposal.excerpt.headings());
        event && (proposal.given.rows || proposal.profiles[*event].Named("event*") ||
                  !EndsOutnumberStarts(proposal.profiles[*event], *id)))
      return LifeCycle{id->column, *event};
  }
  return std::nullopt;
}

bool IsFixedForId(const Profile& profile, size_t id, const Excerpt& excerpt) {
  absl::flat_hash_map<absl::string_view, absl::string_view> first_cells;
  size_t changes = 0;
  for (const TableRow* row : excerpt.rows()) {
    const absl::string_view cell = row->text(profile.column);
    changes += first_cells.try_emplace(row->text(id), cell).first->second != cell;
  }
  return 10 * changes < excerpt.rows().size() - first_cells.size();
}

const Profile* FindEventsByName(const Proposal& proposal) {
  return proposal.Best([](const Profile& profile) {
    return profile.words.empty()                       ? 0
           : profile.Named("event*")                   ? 2
           : profile.Named("action status state type") ? 1
                                                       : 0;
  });
}

// Whether the names speak of sellers and their hours, and of nothing that a buyer did.
bool LooksLikeShifts(const Proposal& proposal) {
  bool of_sellers = false;
  for (const Profile& profile : proposal.profiles) {
    const std::optional<Side> side = GuessSide(absl::StrJoin(profile.name, " "));
    if (side == Side::kBuyer ||
        profile.Named("trip* fare* price* pick* drop* deliver* talk* answer* wait* queue*"))
      return false;
    of_sellers |= profile.Named("shift* login logon online");
  }
  return of_sellers || FindSellers(proposal) != nullptr;
}

void Choose(RowShape shape, std::string reason, Proposal& proposal) {
  proposal.shape = shape;
  proposal.shape_reason = std::move(reason);
}

}  // namespace

const Profile* FindSellers(const Proposal& proposal) {
  const auto sellers = std::ranges::find_if(proposal.profiles, [](const Profile& profile) {
    return GuessSide(absl::StrJoin(profile.name, " ")) == Side::kSeller &&
           !profile.Named("s vendor* shift* type") && profile.values > 1 &&
           (profile.name.size() == 1 || profile.Named("id name number no")) &&
           (profile.kind == ValueKind::kText || profile.whole);
  });
  return sellers != proposal.profiles.end() ? &*sellers : nullptr;
}

void GuessSides(Proposal& proposal) {
  if (proposal.side) return;
  const auto share_known = [&](const Profile& profile) {
    BySide<double> known;
    double all = 0;
    for (const auto& [word, count] : profile.words) {
      std::optional<Side> side = proposal.given.SideOf(word);
      if (side || (side = GuessSide(word))) known[*side] += static_cast<double>(count);
      all += static_cast<double>(count);
    }
    return known.buyer > 0 && known.seller > 0 ? (known.buyer + known.seller) / all : 0;
  };
  const Profile* best = proposal.Best([&](const Profile& profile) -> double {
    if (profile.name == std::vector<std::string>{"side"}) return 4;
    // A "cancelled by" column also holds side names, but is not the agent's side.
    if (profile.words.size() < 2 || profile.words.size() > 6 || profile.Named("cancel* by"))
      return 0;
    const bool named = profile.Named("side role party direction actor participant");
    return (share_known(profile) > 0.9 ? 2 : 0) + (named && profile.words.size() == 2 ? 1 : 0);
  });
  if (best != nullptr)
    proposal.Take(Field::kSide, {best->column},
                  share_known(*best) > 0 ? "its words name the two sides" : "its name");
  const Pick* pick = proposal.Find(Field::kSide);
  if (pick == nullptr || pick->sources.size() != 1) return;
  const Profile& profile = proposal.profiles[pick->sources[0]];
  if (std::ranges::all_of(profile.words, [&](const auto& word) {
        return proposal.given.SideOf(word.first).has_value();
      }))
    return;

  BySide<std::vector<std::string>> names;
  std::vector<std::string> unknown;
  for (const auto& [word, count] : profile.words) {
    const std::optional<Side> side = GuessSide(word);
    (side ? names[*side] : unknown).push_back(word);
  }
  const bool in_doubt = names.buyer.empty() && names.seller.empty();
  for (Side side : kSides) {
    if (!names[side].empty() || unknown.empty()) continue;
    names[side].push_back(unknown.front());
    unknown.erase(unknown.begin());
  }
  if (names.buyer.empty() || names.seller.empty()) return;
  for (Side side : kSides) proposal.sides[side] = absl::StrJoin(names[side], "|");
  if (in_doubt) {
    const auto& [buyer, seller] = proposal.sides;
    proposal.Ask(absl::StrCat("Is ", Quote(buyer), " the side that buys, and ", Quote(seller),
                              " the side that serves?"),
                 {{"no, the other way round", {"--sides", absl::StrCat(seller, ",", buyer)}}});
  }
}

void GuessShape(const std::vector<TimeColumn>& times, Proposal& proposal) {
  const auto any_time = [&](auto is_it) {
    return std::ranges::any_of(times, [&](const TimeColumn& time) { return is_it(*time.profile); });
  };
  const bool sided = proposal.side || proposal.Find(Field::kSide) != nullptr;
  const bool two_places = CountPlaces(proposal) > 1;
  const bool has_end = any_time(NamesEnd) && times.size() > 1;
  const bool has_departure =
      times.size() > 1 && any_time([](const Profile& profile) {
        return profile.Named(
            "depart* left leav* exit* clos* cancel* abandon* match* accept* assign* answer*");
      });
  const Profile* by_name = FindEventsByName(proposal);
  const bool whole_stays = (two_places && !sided) || has_end || has_departure;
  std::optional<LifeCycle> cycle;
  if (proposal.given.rows.value_or(RowShape::kEvents) == RowShape::kEvents)
    cycle = FindLifeCycle(times, proposal);
  // A driver's trips also share an id and differ in status, so they can look like events. Unlike
  // events, they share no time that is fixed for the id.
  if (cycle && whole_stays && !proposal.given.rows &&
      !(by_name != nullptr && by_name->Named("event*")) && !any_time([&](const Profile& time) {
        return time.filled > 0.9 && IsFixedForId(time, cycle->id, proposal.excerpt);
      })) {
    cycle.reset();
  }
  // A filled patience column means that rows are agents, even if ids repeat with varying statuses.
  const Profile* patience = proposal.Best(
      [](const Profile& profile) { return profile.Named("patience") && profile.filled > 0.9; });

  const bool shifts = !sided && !two_places && times.size() > 1 && LooksLikeShifts(proposal);

  if (proposal.given.rows) {
    Choose(*proposal.given.rows, "as --rows says", proposal);
  } else if (cycle && patience == nullptr) {
    Choose(
        RowShape::kEvents,
        absl::StrCat("the same ", proposal.Shown(cycle->id),
                     " comes again, each time with another word in ", proposal.Shown(cycle->event)),
        proposal);
  } else if (shifts) {
    Choose(RowShape::kAgents, "a row names a seller and its hours, and no buyer", proposal);
  } else if (!sided &&
             (two_places || has_end ||
              (times.size() > 1 && !has_departure && FindOutcomes(proposal) == nullptr))) {
    Choose(RowShape::kTrips,
           absl::StrCat("a row has no side, and has a start and an end in ",
                        two_places ? "space" : "time"),
           proposal);
  } else if (!sided && proposal.Best([](const Profile& profile) {
               return profile.Named("duration* talk* handle* service*") &&
                      profile.kind != ValueKind::kText;
             })) {
    Choose(RowShape::kTrips, "a row has no side, and has a start and a duration", proposal);
  } else {
    Choose(RowShape::kAgents,
           "no column follows an id through its life, and rows have no second end", proposal);
  }

  if (proposal.shape == RowShape::kEvents) {
    if (cycle) proposal.Take(Field::kId, {cycle->id}, "its rows tell one agent's life");
    if (cycle)
      proposal.Take(Field::kEvent, {cycle->event}, "its words follow one another in each life");
    if (!cycle && by_name != nullptr) proposal.Take(Field::kEvent, {by_name->column}, "its name");
  }
  if (proposal.shape == RowShape::kTrips) {
    std::erase_if(proposal.picks, [](const Pick& pick) { return pick.field == Field::kSide; });
    proposal.sides = {};
  } else if (!sided) {
    proposal.side = shifts ? Side::kSeller : Side::kBuyer;
    proposal.fleet = !shifts;
    if (shifts) {
      proposal.Require(
          "What is a row: a seller's shift, or a trip? For shifts, name the file of requests too: "
          "--buyers REQUESTS --sellers FILE.",
          {{"a trip", {"--rows", "trips"}}});
    }
  }
}

void GuessId(Proposal& proposal) {
  if (proposal.shape == RowShape::kTrips) return;
  const Profile* best = proposal.Best([&](const Profile& profile) {
    // A repeated id ends its earlier visit, so a zone or customer column must not be taken as the
    // id.
    const double score = IdScore(profile);
    const bool fits = score >= 2 || profile.distinct > (NamesId(profile) ? 0.5 : 0.99) ||
                      proposal.shape == RowShape::kEvents;
    return fits ? score : 0;
  });
  if (best != nullptr) {
    proposal.Take(Field::kId, {best->column},
                  NamesId(*best) ? "its name" : "its values do not repeat");
  } else if (proposal.shape == RowShape::kAgents) {
    proposal.Take(Field::kId, {}, "no column tells the rows apart, so the line's number does");
  }
}

}  // namespace matcher::internal
