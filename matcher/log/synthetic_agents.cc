#include "matcher/log/synthetic_agents.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numbers>
#include <tuple>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "matcher/log/flat_places.h"

namespace matcher::internal {
namespace {

double ParallelShrink(const Location& place) {
  return std::max(1e-3, std::cos(place.latitude * std::numbers::pi / 180));
}

}  // namespace

NewIds::NewIds(const MarketLog& log, absl::string_view stem) : stem_(stem) {
  for (const LogRow& row : log.rows) {
    if (absl::StartsWith(row.agent.id, stem)) taken_.insert(row.agent.id);
  }
}

std::string NewIds::Next() {
  std::string id = absl::StrCat(stem_, ++last_);
  while (taken_.contains(id)) id = absl::StrCat(stem_, ++last_);
  return id;
}

std::vector<double> PlaceSpreads(const MarketLog& log, std::span<const uint32_t> rows) {
  std::vector<std::tuple<double, double, size_t>> places;
  for (size_t i = 0; i < rows.size(); ++i) {
    if (const std::optional<Location>& place = log.rows[rows[i]].agent.location)
      places.emplace_back(place->latitude, place->longitude, i);
  }
  std::vector<double> spreads(rows.size());
  if (places.size() < 2) return spreads;
  // Looking only at the nearest in latitude bounds the work, and errs little.
  constexpr size_t kLooks = 64;
  std::ranges::sort(places);
  std::vector<double> squares(places.size(), kNever);
  for (size_t i = 0; i < places.size(); ++i) {
    const auto [latitude, longitude, row] = places[i];
    const double shrink = ParallelShrink({latitude, longitude});
    for (size_t j = i + 1; j < std::min(places.size(), i + 1 + kLooks); ++j) {
      const double north = std::get<0>(places[j]) - latitude;
      const double east = (std::get<1>(places[j]) - longitude) * shrink;
      squares[i] = std::min(squares[i], north * north + east * east);
      squares[j] = std::min(squares[j], north * north + east * east);
    }
  }
  // A lone place far from the rest must not scatter its copies as far.
  std::vector<double> sorted = squares;
  const auto most = sorted.begin() + static_cast<ptrdiff_t>((sorted.size() - 1) * 9 / 10);
  std::ranges::nth_element(sorted, most);
  for (size_t i = 0; i < places.size(); ++i)
    spreads[std::get<2>(places[i])] = kKmPerDegree * std::sqrt(std::min(squares[i], *most));
  return spreads;
}

Displacement::Displacement(double spread, Random& random)
    : north_(spread / kKmPerDegree / std::numbers::sqrt2 * random.Normal()),
      east_(spread / kKmPerDegree / std::numbers::sqrt2 * random.Normal()) {}

void Displacement::Apply(std::optional<Location>& place) const {
  if (!place) return;
  place = {std::clamp(place->latitude + north_, -90.0, 90.0),
           std::remainder(place->longitude + east_ / ParallelShrink(*place), 360)};
}

}  // namespace matcher::internal
