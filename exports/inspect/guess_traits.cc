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
#include "exports/inspect/proposal.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

// Two columns, the latitude's first; or one, of points.
struct Place {
  std::vector<const Profile*> columns;
  const char* reason;
};

bool NamesAxis(const Profile& profile, absl::string_view word, absl::string_view letter) {
  const auto ends_so = [&](const std::string& each) {
    return absl::EndsWith(each, word) || absl::EndsWith(each, word.substr(0, 3));
  };
  return std::ranges::any_of(profile.name, ends_so) ||
         (profile.Named(letter) && profile.decimals >= 3);
}

bool IsLatitude(const Profile& profile) {
  return NamesAxis(profile, "latitude", "y") && profile.Within(-90, 90) && !profile.whole;
}

bool IsLongitude(const Profile& profile) {
  return (NamesAxis(profile, "longitude", "x") || profile.Named("lng long")) &&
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
  if (profile.kind != ValueKind::kVector ||
      !profile.Named("loc* pos* coord* point geo* latl* lonl* lngl*"))
    return false;
  // The coordinates of a GeoJSON point stand beside the point itself.
  if (excerpt.headings()[profile.column].nested && profile.name.back() == "coordinates")
    return false;
  return std::ranges::any_of(SpreadRows(excerpt, 20), [&](const TableRow* row) {
    return ParsePoint(row->text(profile.column)).has_value();
  });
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
  std::vector<Place> places;
  for (size_t i = 0; i < std::min(latitudes.size(), longitudes.size()); ++i)
    places.push_back({{latitudes[i], longitudes[i]}, "its name, and its numbers are degrees"});
  return !places.empty() && places.size() >= points.size() ? places
         : !points.empty()                                 ? points
                                                           : unnamed;
}

void TakePlace(const Place& place, std::array<Field, 3> fields, Proposal& proposal) {
  if (proposal.Find(fields[0]) != nullptr || proposal.Find(fields[2]) != nullptr) return;
  if (place.columns.size() == 1)
    return proposal.Take(fields[2], {place.columns[0]->column}, place.reason);
  for (size_t i = 0; i < 2; ++i) proposal.Take(fields[i], {place.columns[i]->column}, place.reason);
  if (!IsLatitude(*place.columns[0]) && !place.columns[0]->Named("lat*") &&
      std::abs(place.columns[1]->median) <= 90) {
    proposal.questions.push_back(absl::StrCat("Is ", proposal.Shown(place.columns[0]->column),
                                              " the latitude, and ",
                                              proposal.Shown(place.columns[1]->column),
                                              " the longitude? If not, swap them in --columns."));
  }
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
  proposal.questions.push_back(
      absl::StrCat("Is ", proposal.Shown(best->column), " what a match is worth to you? If ",
                   rival != nullptr ? proposal.Shown(rival->column) : "another column",
                   " is, change value= in --columns."));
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

size_t CountPlaces(const Proposal& proposal) { return FindPlaces(proposal).size(); }

void GuessPlaces(Proposal& proposal) {
  std::vector<Place> places = FindPlaces(proposal);
  std::ranges::stable_sort(places, {}, [](const Place& place) {
    return NamesEnd(*place.columns[0]) - NamesStart(*place.columns[0]);
  });
  const bool has_start =
      proposal.Find(Field::kLatitude) != nullptr || proposal.Find(Field::kLocation) != nullptr;
  if (!places.empty())
    TakePlace(places.front(), {Field::kLatitude, Field::kLongitude, Field::kLocation}, proposal);
  if (proposal.shape == RowShape::kTrips && places.size() > (has_start ? 0 : 1))
    TakePlace(places.back(), {Field::kEndLatitude, Field::kEndLongitude, Field::kEndLocation},
              proposal);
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
  proposal.questions.push_back(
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
