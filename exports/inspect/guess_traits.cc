// Guesses which columns say where an agent is and what it is worth.
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "exports/cell/coordinates.h"
#include "exports/columns/schema.h"
#include "exports/inspect/arguments.h"
#include "exports/inspect/proposal.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

// Two columns, the latitude's or the y's first; or one, of points.
struct Place {
  std::vector<const Profile*> columns;
  const char* reason;
  bool flat = false;
};

bool NamesAxis(const Profile& profile, absl::string_view word) {
  return std::ranges::any_of(profile.name, [&](const std::string& each) {
    return absl::EndsWith(each, word) || absl::EndsWith(each, word.substr(0, 3));
  });
}

bool IsLatitude(const Profile& profile) {
  return NamesAxis(profile, "latitude") && profile.Within(-90, 90) && !profile.whole;
}

bool IsLongitude(const Profile& profile) {
  return (NamesAxis(profile, "longitude") || profile.Named("lng long")) &&
         profile.Within(-180, 180) && !profile.whole;
}

// Many decimals, and no wider than a region.
bool LooksLikeDegrees(const Profile& profile) {
  return profile.Within(-180, 180) && profile.decimals >= 3.5 && std::abs(profile.median) > 1 &&
         (profile.high - profile.low < 0.2 * std::abs(profile.median) || profile.high == 0 ||
          profile.low == 0);
}

bool IsPoint(const Profile& profile, const Excerpt& excerpt) {
  if (profile.kind == ValueKind::kPoint) return true;
  if (profile.kind != ValueKind::kVector || profile.Named("feat* emb* vec*")) return false;
  // The coordinates of a GeoJSON point stand beside the point itself.
  if (excerpt.headings()[profile.column].nested && profile.name.back() == "coordinates")
    return false;
  std::vector<Location> points;
  for (const TableRow* row : SpreadRows(excerpt, 21)) {
    if (const auto point = ParsePoint(row->text(profile.column))) points.push_back(*point);
  }
  if (points.empty()) return false;
  if (profile.Named("loc* pos* coord* point geo* lat* lon lonl* lng* gps")) return true;
  // Whatever the name, pairs that crowd within a degree of each other, far from 0,0, are places.
  const Location& some = points[points.size() / 2];
  const size_t near = std::ranges::count_if(points, [&](const Location& point) {
    return std::hypot(point.latitude - some.latitude, point.longitude - some.longitude) < 1;
  });
  return 2 * near > points.size() && std::abs(some.latitude) <= 90 &&
         std::abs(some.longitude) <= 180 && std::hypot(some.latitude, some.longitude) > 10;
}

// Gives each northward axis the eastward one whose name is most like it, and else the next one.
std::vector<Place> PairAxes(const std::vector<const Profile*>& norths,
                            std::vector<const Profile*> easts, const char* reason, bool flat) {
  std::vector<Place> places;
  for (const Profile* north : norths) {
    if (easts.empty()) break;
    const auto east = std::ranges::max_element(easts, {}, [&](const Profile* each) {
      return SharedWords(*north, *each) + (NamesEnd(*north) == NamesEnd(*each));
    });
    places.push_back({{north, *east}, reason, flat});
    easts.erase(east);
  }
  return places;
}

// Pairs of columns named x and y. They are flat, unless their numbers look like degrees.
std::vector<Place> FindAxes(const Proposal& proposal) {
  const auto named = [&](absl::string_view words) {
    std::vector<const Profile*> found;
    for (const Profile& profile : proposal.profiles) {
      if (proposal.IsFree(profile) && profile.kind == ValueKind::kNumber && profile.Named(words))
        found.push_back(&profile);
    }
    return found;
  };
  const std::vector<const Profile*> xs = named("x easting");
  const std::vector<const Profile*> ys = named("y northing");
  if (xs.empty() || xs.size() != ys.size()) return {};
  const bool flat =
      proposal.given.xy_unit || proposal.Find(Field::kX) != nullptr ||
      (proposal.Find(Field::kLatitude) == nullptr &&
       !(LooksLikeDegrees(*xs[0]) && LooksLikeDegrees(*ys[0]) && ys[0]->Within(-90, 90)));
  return PairAxes(ys, xs, flat ? "its name" : "its numbers look like degrees", flat);
}

std::vector<Place> FindPlaces(const Proposal& proposal) {
  std::vector<const Profile*> latitudes;
  std::vector<const Profile*> longitudes;
  std::vector<Place> points;
  std::vector<Place> unnamed;
  const std::vector<Profile>& all = proposal.profiles;
  for (const Profile& profile : all) {
    const std::string& name = proposal.excerpt.headings()[profile.column].name;
    const std::optional<Column> own = ColumnOfName(name);
    if (!proposal.IsFree(profile) || (own && own->field == Field::kFeature)) continue;
    const bool numeric = profile.kind == ValueKind::kNumber;
    if (IsLatitude(profile) || (numeric && own && own->field == Field::kLatitude))
      latitudes.push_back(&profile);
    if (IsLongitude(profile) || (numeric && own && own->field == Field::kLongitude))
      longitudes.push_back(&profile);
    if (IsPoint(profile, proposal.excerpt) && !name.ends_with(".geometry"))
      points.push_back({{&profile}, "it holds points"});
    const Profile* before = profile.column > 0 ? &all[profile.column - 1] : nullptr;
    const bool used = !unnamed.empty() && std::ranges::count(unnamed.back().columns, before) > 0;
    if (before != nullptr && !used && proposal.IsFree(*before) && LooksLikeDegrees(*before) &&
        LooksLikeDegrees(profile)) {
      // Assume that latitude comes first, unless the first column lies too far north or south for
      // people to live there.
      const bool swapped =
          std::abs(before->median) > 72 || (before->median < -56 && profile.median > 0);
      unnamed.push_back({{swapped ? &profile : before, swapped ? before : &profile},
                         "its numbers look like degrees"});
    }
  }
  std::vector<Place> places =
      PairAxes(latitudes, longitudes, "its name, and its numbers are degrees", /*flat=*/false);
  if (!places.empty() && places.size() >= points.size()) return places;
  if (!points.empty()) return points;
  places = FindAxes(proposal);
  return !places.empty() ? places : unnamed;
}

// `fields` are for the latitude, the longitude, both in one cell, y and x.
void TakePlace(const Place& place, std::array<Field, 5> fields, Proposal& proposal) {
  if (std::ranges::any_of(fields, [&](Field field) { return proposal.Find(field) != nullptr; }))
    return;
  if (place.columns.size() == 1)
    return proposal.Take(fields[2], {place.columns[0]->column}, place.reason);
  for (size_t i = 0; i < 2; ++i)
    proposal.Take(fields[place.flat ? 3 + i : i], {place.columns[i]->column}, place.reason);
  const Profile& first = *place.columns[0];
  const Profile& second = *place.columns[1];
  if (place.flat || IsLatitude(first) || first.Named("lat*")) return;
  const std::string text = absl::StrCat("Is ", proposal.Shown(first.column), " the latitude, and ",
                                        proposal.Shown(second.column), " the longitude?");
  if (first.Named("y"))
    return proposal.Ask(text, {{"no, they are flat, in km", {"--xy-unit", "km"}}});
  if (std::abs(second.median) > 90) return;
  proposal.Ask(text, {{"no, the other way round",
                       WithArguments(proposal.AnswerWith(fields[0], {second.column}).arguments,
                                     proposal.AnswerWith(fields[1], {first.column}).arguments)}});
}

void QuestionFlatUnit(Proposal& proposal) {
  const Pick* x = proposal.Find(Field::kX);
  const Pick* y = proposal.Find(Field::kY);
  if (x == nullptr || y == nullptr || x->sources.empty() || y->sources.empty() ||
      proposal.given.xy_unit)
    return;
  std::vector<Question::Answer> answers = {{"metres", {"--xy-unit", "m"}},
                                           {"km", {"--xy-unit", "km"}},
                                           {"miles", {"--xy-unit", "mi"}},
                                           {"feet", {"--xy-unit", "ft"}}};
  const Profile& northing = proposal.profiles[y->sources[0]];
  if (!x->given && !northing.whole && northing.Within(-90, 90) &&
      proposal.profiles[x->sources[0]].Within(-180, 180)) {
    answers.push_back(
        {"degrees", WithArguments(proposal.AnswerWith(Field::kLatitude, y->sources).arguments,
                                  proposal.AnswerWith(Field::kLongitude, x->sources).arguments)});
  }
  proposal.Require(absl::StrCat("What is the unit of the places in ", proposal.Shown(x->sources[0]),
                                " and ", proposal.Shown(y->sources[0]), "?"),
                   std::move(answers));
}

void GuessValue(Proposal& proposal) {
  const auto score = [](const Profile& profile) -> double {
    if (profile.kind != ValueKind::kNumber ||
        profile.Named("id type code tip* tax* toll* surcharge* discount* count distance time* "
                      "duration* miles km seconds min max avg")) {
      return 0;
    }
    constexpr absl::string_view kBestFirst[] = {"value",
                                                "fare*",
                                                "price* bid",
                                                "revenue* worth reward* payout*",
                                                "total subtotal cost*",
                                                "amount* fee pay"};
    for (size_t i = 0; i < std::size(kBestFirst); ++i) {
      if (profile.Named(kBestFirst[i]))
        return static_cast<double>(std::size(kBestFirst) - i) +
               1 / (1.0 + static_cast<double>(profile.name.size()));
    }
    return 0;
  };
  if (proposal.Find(Field::kValue) != nullptr) return;
  const Profile* best = proposal.Best(score);
  const bool named = best != nullptr;
  if (!named && !proposal.excerpt.has_header()) {
    best = proposal.Best([](const Profile& profile) {
      return profile.Within(0, 1e6) && !profile.whole && profile.decimals <= 2 ? profile.median + 1
                                                                               : 0;
    });
  }
  if (best == nullptr) return;
  proposal.Take(Field::kValue, {best->column}, named ? "its name" : "its numbers look like money");
  if (best->name == std::vector<std::string>{"value"}) return;
  const Profile* rival = proposal.Best(score);
  proposal.Ask(absl::StrCat("Is ", proposal.Shown(best->column), " what a match is worth to you? ",
                            "If another column is, name it with --columns value=NAME."),
               rival != nullptr ? std::vector{proposal.AnswerWith(Field::kValue, {rival->column})}
                                : std::vector<Question::Answer>());
}

// One column of vectors, or a run of columns such as emb_0, emb_1 and so on.
void GuessFeatures(Proposal& proposal) {
  constexpr size_t kLeastRun = 4;
  if (proposal.Find(Field::kFeature) != nullptr) return;
  std::map<std::vector<std::string>, std::vector<size_t>> runs;
  for (const Profile& profile : proposal.profiles) {
    const bool numbered = profile.name.size() > 1 && absl::ascii_isdigit(profile.name.back()[0]);
    if (numbered && proposal.IsFree(profile) && profile.kind == ValueKind::kNumber &&
        !proposal.excerpt.headings()[profile.column].nested)
      runs[{profile.name.begin(), profile.name.end() - 1}].push_back(profile.column);
  }
  if (const auto own = runs.find({"f"}); own != runs.end()) {
    for (size_t column : own->second) {
      if (const auto named = ColumnOfName(proposal.excerpt.headings()[column].name))
        proposal.Take(Field::kFeature, {column}, "its name", named->feature);
    }
    return;
  }
  const Profile* vectors = proposal.Best([](const Profile& profile) {
    return profile.kind != ValueKind::kVector || profile.Named("coord* accepts excludes") ? 0
           : profile.Named("feat* emb* vec*")                                             ? 2
                                                                                          : 1;
  });
  if (vectors != nullptr)
    return proposal.Take(Field::kFeatures, {vectors->column}, "it holds vectors");
  for (const auto& [stem, columns] : runs) {
    if (columns.size() < kLeastRun || !HasWord(stem, "emb* vec* feat* dim* x v e z")) continue;
    for (uint32_t i = 0; i < columns.size(); ++i)
      proposal.Take(Field::kFeature, {columns[i]}, "it is one of a numbered run", i);
    return;
  }
}

}  // namespace

size_t CountPlaces(const Proposal& proposal) {
  const auto given = [](const Pick& pick) {
    return std::ranges::count(std::array{Field::kLatitude, Field::kLocation, Field::kX,
                                         Field::kEndLatitude, Field::kEndLocation, Field::kEndX},
                              pick.field) > 0;
  };
  return FindPlaces(proposal).size() + std::ranges::count_if(proposal.picks, given);
}

void GuessPlaces(Proposal& proposal) {
  std::vector<Place> places = FindPlaces(proposal);
  std::ranges::stable_sort(places, {}, [](const Place& place) {
    return NamesEnd(*place.columns[0]) - NamesStart(*place.columns[0]);
  });
  const bool has_start = proposal.Find(Field::kLatitude) || proposal.Find(Field::kLocation) ||
                         proposal.Find(Field::kX);
  if (!places.empty()) {
    TakePlace(places.front(),
              {Field::kLatitude, Field::kLongitude, Field::kLocation, Field::kY, Field::kX},
              proposal);
  }
  if ((proposal.shape == RowShape::kTrips || proposal.fleet) &&
      places.size() > (has_start ? 0 : 1)) {
    TakePlace(places.back(),
              {Field::kEndLatitude, Field::kEndLongitude, Field::kEndLocation, Field::kEndY,
               Field::kEndX},
              proposal);
  }
  QuestionFlatUnit(proposal);
  if (has_start || !places.empty()) return;

  std::vector<std::string> zones;
  for (const Profile& profile : proposal.profiles) {
    if (proposal.IsFree(profile) && profile.kind != ValueKind::kEmpty &&
        profile.Named("zone* location* area* region* district* station* tract borough* zip* "
                      "postcode geohash* hex* address")) {
      zones.push_back(proposal.excerpt.SourceOf(profile.column));
    }
  }
  if (zones.empty()) return;
  proposal.Ask(
      absl::StrCat("Where are the zones? The file has zones (", ListNames(zones),
                   "), not positions, so no distance can be measured. Join a "
                   "table of their centres to it, as docs/exports.md shows, or leave distance "
                   "out with --utility surplus:0."));
}

void GuessTraits(Proposal& proposal) {
  GuessValue(proposal);
  GuessFeatures(proposal);
  for (Field field : {Field::kClass, Field::kAccepts, Field::kExcludes}) {
    const Profile* own = proposal.Best([&](const Profile& profile) {
      return profile.name == std::vector{std::string(FieldName(field))};
    });
    if (own != nullptr) proposal.Take(field, {own->column}, "its name");
  }
}

}  // namespace matcher::internal
