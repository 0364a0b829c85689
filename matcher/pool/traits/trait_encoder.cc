#include "matcher/pool/traits/trait_encoder.h"

#include <algorithm>
#include <bit>
#include <cfloat>
#include <cmath>
#include <numbers>
#include <utility>

namespace matcher::internal {
namespace {

using Filter = OpenVisit::Filter;
using Kind = Demands::Kind;

// The other four columns are kept for sets of bits.
constexpr int kMaxPairs = (kMaxColumns - 4) / 2;
// Set only for those who accept every class.
constexpr uint32_t kClasslessBit = uint32_t{1} << 31;

uint32_t FoldClasses(uint64_t bits) { return (bits | bits >> 31 | bits >> 62) & ~kClasslessBit; }

// Maps a number to an integer without reversing the order of any two. The result lies strictly
// between the blank values INT32_MIN and INT32_MAX.
int32_t Ordinal(double number) {
  const auto bits =
      std::bit_cast<int32_t>(static_cast<float>(std::clamp<double>(number, -FLT_MAX, FLT_MAX)));
  return bits >= 0 ? bits : -(bits & INT32_MAX);
}

struct Interval {
  double min;
  double max;
};

// The intervals of latitude and longitude that contain every point within `km` of the centre, with
// a margin for rounding.
std::array<Interval, 2> BoxAround(const Location& centre, double km) {
  constexpr double kLessThanADegreeKm = 111;
  const double north = km / kLessThanADegreeKm + 1e-6;
  const double highest = std::abs(centre.latitude) + north;
  double east = highest < 89 ? north / std::cos(highest * std::numbers::pi / 180) : kNever;
  if (std::abs(centre.longitude) + east >= 180) east = kNever;
  return {{{centre.latitude - north, centre.latitude + north},
           {centre.longitude - east, centre.longitude + east}}};
}

}  // namespace

// The columns in which one agent is not blank.
struct TraitEncoder::Cells {
  void Set(size_t column, uint32_t bits) {
    values[column] = static_cast<int32_t>(bits);
    set |= uint32_t{1} << column;
  }
  void Set(const Measure& measure, Interval interval) {
    if (!measure.column) return;
    Set(*measure.column, Ordinal(interval.max));
    Set(*measure.column + 1, Ordinal(-interval.min));
  }

  Traits values;
  uint32_t set = 0;
};

struct TraitEncoder::Tests {
  void Add(size_t column, Kind kind, uint32_t operand) {
    demands.tests[demands.count++] = {static_cast<int32_t>(operand), static_cast<uint8_t>(column),
                                      kind, (columns.open >> column & 1) != 0};
  }
  // A mate's interval must overlap this one.
  void Add(const Measure& measure, Interval interval) {
    if (!measure.column) return;
    if (interval.min != -kNever) Add(*measure.column, Kind::kAtLeast, Ordinal(interval.min));
    if (interval.max != kNever) Add(*measure.column + 1, Kind::kAtLeast, Ordinal(-interval.max));
    answered |= uint32_t{1} << *measure.column;
  }

  const Columns& columns;
  Demands& demands;
  uint32_t answered = 0;  // A bit for the first column of each Measure that is tested.
};

uint32_t TraitEncoder::TagBits::Hold(std::string_view tag) {
  auto found = entries_.find(tag);
  if (found == entries_.end()) {
    const auto emptiest = std::ranges::min_element(holders_) - holders_.begin();
    found = entries_.emplace(tag, Entry{static_cast<uint8_t>(emptiest)}).first;
  }
  ++found->second.holders;
  ++holders_[found->second.place];
  const uint32_t bit = uint32_t{1} << found->second.place;
  used_ |= bit;
  return bit;
}

void TraitEncoder::TagBits::Release(std::string_view tag) {
  const auto found = entries_.find(tag);
  if (--holders_[found->second.place] == 0) used_ ^= uint32_t{1} << found->second.place;
  if (--found->second.holders == 0) entries_.erase(found);
}

uint32_t TraitEncoder::TagBits::Find(std::string_view tag) const {
  const auto found = entries_.find(tag);
  return found != entries_.end() ? uint32_t{1} << found->second.place : 0;
}

uint8_t TraitEncoder::AddColumn(bool numbers, bool open) {
  columns_.numbers |= static_cast<uint32_t>(numbers) << columns_.count;
  columns_.open |= static_cast<uint32_t>(open) << columns_.count;
  return static_cast<uint8_t>(columns_.count++);
}

uint8_t TraitEncoder::BitColumn(Column& column, bool open) {
  if (!column) column = AddColumn(/*numbers=*/false, open);
  return *column;
}

// A measure can get columns only when its first agent arrives. If it got them later, the earlier
// agents would wrongly be blank in them.
void TraitEncoder::Hold(Measure& measure, bool is_range) {
  if (measure.holders++ > 0) return;
  if (const uint32_t fitting = free_pairs_ & (is_range ? columns_.open : ~columns_.open)) {
    measure.column = std::countr_zero(fitting);
  } else if (std::popcount(held_pairs_ | free_pairs_) < kMaxPairs) {
    measure.column = AddColumn(/*numbers=*/true, is_range);
    AddColumn(/*numbers=*/true, is_range);
  } else {
    return;
  }
  held_pairs_ |= uint32_t{1} << *measure.column;
  free_pairs_ &= ~held_pairs_;
}

void TraitEncoder::Release(Measure& measure) {
  if (--measure.holders > 0 || !measure.column) return;
  free_pairs_ |= uint32_t{1} << *measure.column;
  held_pairs_ &= ~free_pairs_;
  measure.column.reset();
}

Traits TraitEncoder::Add(const Waiter& waiter) {
  Cells cells;
  if (waiter.classes.own != 0)
    cells.Set(BitColumn(class_column_, /*open=*/false), FoldClasses(waiter.classes.own));
  if (waiter.classes.accepts != 0)
    cells.Set(BitColumn(accepts_column_, /*open=*/true), FoldClasses(waiter.classes.accepts));
  if (waiter.visit.has_filters()) AddFilters(waiter.visit, cells);
  if (sifts_by_place_ || waiter.visit.has_filters()) AddPlace(waiter.visit, cells);
  for (size_t column = 0; column < columns_.count; ++column) {
    if ((cells.set >> column & 1) == 0) cells.values[column] = columns_.Blank(column);
  }
  return cells.values;
}

void TraitEncoder::AddFilters(const OpenVisit& visit, Cells& cells) {
  uint32_t tags = 0;
  uint32_t required = 0;
  for (const Filter& filter : visit.ListFilters()) {
    if (filter.kind == Filter::kTag) {
      tags |= tags_.Hold(filter.name);
    } else if (filter.kind == Filter::kRequiredTag) {
      required |= required_tags_.Hold(filter.name);
    } else {
      const bool is_range = filter.kind == Filter::kRange;
      Measure& measure = (is_range ? ranges_ : attributes_)[std::string(filter.name)];
      Hold(measure, is_range);
      cells.Set(measure, {filter.min, filter.max});
      if (!is_range) ++measure.points[Ordinal(filter.min)];
    }
  }
  if (tags != 0) cells.Set(BitColumn(tags_column_, /*open=*/false), tags);
  if (required != 0) cells.Set(BitColumn(required_column_, /*open=*/true), ~required);
}

void TraitEncoder::AddPlace(const OpenVisit& visit, Cells& cells) {
  const std::optional<Location> location = visit.location();
  if (!location) return;
  if (sifts_by_place_) {
    for (Measure& measure : places_) Hold(measure, /*is_range=*/false);
    cells.Set(places_[0], {location->latitude, location->latitude});
    cells.Set(places_[1], {location->longitude, location->longitude});
  }
  if (visit.max_distance() == kNever) return;
  const std::array<Interval, 2> box = BoxAround(*location, visit.max_distance());
  for (size_t axis = 0; axis < 2; ++axis) {
    Hold(reaches_[axis], /*is_range=*/true);
    cells.Set(reaches_[axis], box[axis]);
  }
}

void TraitEncoder::Remove(const Waiter& waiter) {
  const OpenVisit& visit = waiter.visit;
  if (sifts_by_place_ && visit.location()) {
    for (Measure& measure : places_) Release(measure);
  }
  // Without a column, nobody has filters, and the visit need not be read.
  if (columns_.count == 0 || !visit.has_filters()) return;
  if (visit.location() && visit.max_distance() != kNever) {
    for (Measure& measure : reaches_) Release(measure);
  }
  for (const Filter& filter : visit.ListFilters()) {
    if (filter.kind == Filter::kTag || filter.kind == Filter::kRequiredTag) {
      (filter.kind == Filter::kTag ? tags_ : required_tags_).Release(filter.name);
      continue;
    }
    Names<Measure>& names = filter.kind == Filter::kRange ? ranges_ : attributes_;
    const auto found = names.find(filter.name);
    Measure& measure = found->second;
    if (filter.kind == Filter::kAttribute) {
      const auto point = measure.points.find(Ordinal(filter.min));
      if (--point->second == 0) measure.points.erase(point);
    }
    Release(measure);
    if (measure.holders == 0) names.erase(found);
  }
}

bool TraitEncoder::FindDemands(const Waiter& seeker, Demands& demands) const {
  demands.count = 0;
  if (columns_.count == 0 && !seeker.picky) return seeker.classes.accepts == 0;
  Tests tests{columns_, demands};
  if (seeker.classes.accepts != 0) {
    if (!class_column_) return false;
    tests.Add(*class_column_, Kind::kAnyBit, FoldClasses(seeker.classes.accepts));
  }
  if (accepts_column_) {
    tests.Add(*accepts_column_, Kind::kAnyBit,
              seeker.classes.own != 0 ? FoldClasses(seeker.classes.own) : kClasslessBit);
  }
  if (!FindFilterTests(seeker.visit, tests) || !FindPlaceTests(seeker.visit, tests)) return false;
  // If the seeker lacks an attribute, its mate must not have a range for that attribute.
  for (uint32_t rest = held_pairs_ & columns_.open & ~tests.answered; rest != 0; rest &= rest - 1)
    tests.Add(std::countr_zero(rest), Kind::kAtLeast, INT32_MAX);
  return true;
}

// The two columns of one agent's attribute or place hold a number and its negative, so the first
// serves for both bounds.
void TraitEncoder::FuseBounds(Demands& demands) const {
  const uint32_t points = held_pairs_ & ~columns_.open;
  size_t kept = 0;
  for (size_t i = 0; i < demands.count; ++i) {
    Demands::Test& test = demands.tests[kept++] = demands.tests[i];
    if ((points >> test.column & 1) != 0 && i + 1 < demands.count &&
        demands.tests[i + 1].column == test.column + 1) {
      test.kind = Kind::kBetween;
      test.most = -demands.tests[++i].operand;
    }
  }
  demands.count = kept;
}

bool TraitEncoder::FindFilterTests(const OpenVisit& seeker, Tests& tests) const {
  uint32_t wanted = 0;
  uint32_t lacking = required_tags_.used();
  for (const Filter& filter : seeker.ListFilters()) {
    if (filter.kind == Filter::kTag) {
      lacking &= ~required_tags_.Find(filter.name);
    } else if (filter.kind == Filter::kRequiredTag) {
      const uint32_t bit = tags_.Find(filter.name);
      if (bit == 0) return false;
      wanted |= bit;
    } else if (filter.kind == Filter::kAttribute) {
      if (const auto found = ranges_.find(filter.name); found != ranges_.end())
        tests.Add(found->second, {filter.min, filter.max});
    } else {
      const auto found = attributes_.find(filter.name);
      if (found == attributes_.end()) return false;
      const auto& points = found->second.points;
      const auto least = points.lower_bound(Ordinal(filter.min));
      if (least == points.end() || least->first > Ordinal(filter.max)) return false;
      // With neither end, a mate must still have the attribute.
      tests.Add(found->second,
                {filter.max == kNever ? std::max(filter.min, -DBL_MAX) : filter.min, filter.max});
    }
  }
  if (wanted != 0 && tags_column_) tests.Add(*tags_column_, Kind::kAllBits, wanted);
  if (lacking != 0 && required_column_) tests.Add(*required_column_, Kind::kAllBits, lacking);
  return true;
}

bool TraitEncoder::FindPlaceTests(const OpenVisit& seeker, Tests& tests) const {
  const std::optional<Location> location = seeker.location();
  if (!location) return true;
  tests.Add(reaches_[0], {location->latitude, location->latitude});
  tests.Add(reaches_[1], {location->longitude, location->longitude});
  if (!sifts_by_place_ || seeker.max_distance() == kNever) return true;
  const std::array<Interval, 2> box = BoxAround(*location, seeker.max_distance());
  for (size_t axis = 0; axis < 2; ++axis) tests.Add(places_[axis], box[axis]);
  return places_[0].holders > 0;
}

}  // namespace matcher::internal
