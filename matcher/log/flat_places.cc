#include "matcher/log/flat_places.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "matcher/base/errors.h"
#include "matcher/base/format.h"

namespace matcher::internal {
namespace {

constexpr double kRadiansPerDegree = std::numbers::pi / 180;
constexpr double kFurthestKm = 2000;

struct FlatPlace {
  Location* place;
  Side side;
  uint32_t line;
};

std::vector<FlatPlace> FlatPlacesOf(MarketLog& log) {
  std::vector<FlatPlace> places;
  const auto add = [&](std::optional<Location>& place, const LogRow& row, uint32_t line) {
    if (place) places.push_back({&*place, row.agent.side, line});
  };
  for (LogRow& row : log.rows) {
    add(row.agent.location, row, row.line);
    add(row.end_location, row, row.line);
  }
  for (LogChange& change : log.changes)
    add(change.update.location, log.rows[change.row], change.line);
  return places;
}

// Without 0,0, which may stand for an unknown place.
double MedianCoordinate(const std::vector<FlatPlace>& places, double Location::*axis) {
  std::vector<double> values;
  for (const FlatPlace& flat : places) {
    if (*flat.place != Location{}) values.push_back(flat.place->*axis);
  }
  if (values.empty()) return 0;
  const auto middle = values.begin() + static_cast<ptrdiff_t>(values.size() / 2);
  std::ranges::nth_element(values, middle);
  return *middle;
}

// The inverse of the azimuthal equidistant projection. Its centre is in the ocean, away from the
// equator and the prime meridian, where the reader looks for unknown places.
Location OnGlobe(double north_km, double east_km) {
  constexpr Location kCentre{20, -40};
  const double arc = std::hypot(north_km, east_km) / kKmPerDegree * kRadiansPerDegree;
  const double bearing = std::atan2(east_km, north_km);
  const double sine = std::sin(kCentre.latitude * kRadiansPerDegree);
  const double cosine = std::cos(kCentre.latitude * kRadiansPerDegree);
  const double height = sine * std::cos(arc) + cosine * std::sin(arc) * std::cos(bearing);
  const double turn =
      std::atan2(std::sin(bearing) * std::sin(arc) * cosine, std::cos(arc) - sine * height);
  return {std::asin(height) / kRadiansPerDegree, kCentre.longitude + turn / kRadiansPerDegree};
}

}  // namespace

absl::Status ProjectFlatPlaces(MarketLog& log) {
  const std::vector<FlatPlace> places = FlatPlacesOf(log);
  if (places.empty()) {
    return Invalid("--xy-unit is for flat places, and no row has one; name yours with ",
                   "--columns x=NAME,y=NAME");
  }
  const Location middle{MedianCoordinate(places, &Location::latitude),
                        MedianCoordinate(places, &Location::longitude)};
  const auto from_middle = [&](const Location& place) {
    return std::hypot(place.latitude - middle.latitude, place.longitude - middle.longitude);
  };
  double radius = 0;
  for (const FlatPlace& flat : places) {
    if (*flat.place != Location{}) radius = std::max(radius, from_middle(*flat.place));
  }
  const bool origin_is_unknown = radius > 0 && from_middle({}) > std::max(100.0, 10 * radius);
  for (const auto& [place, side, line] : places) {
    if (origin_is_unknown && *place == Location{}) continue;
    if (!(from_middle(*place) <= kFurthestKm)) {
      return Invalid(log.files[side], ", line ", line, ": the place is ",
                     FormatNumber(from_middle(*place)), " km from the middle of the others, and ",
                     "flat places may be at most ", FormatNumber(kFurthestKm),
                     "; check --xy-unit, or leave the row out with --where");
    }
    *place = OnGlobe(place->latitude - middle.latitude, place->longitude - middle.longitude);
  }
  log.flat = true;
  return absl::OkStatus();
}

}  // namespace matcher::internal
