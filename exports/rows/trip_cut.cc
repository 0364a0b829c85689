#include "exports/rows/trip_cut.h"

#include <algorithm>
#include <cstddef>
#include <span>

namespace matcher::internal {
namespace {

std::vector<double> SortedLengths(std::span<const Stretch> trips) {
  std::vector<double> lengths;
  for (const Stretch& trip : trips) lengths.push_back(trip.last - trip.first);
  std::ranges::sort(lengths);
  return lengths;
}

}  // namespace

std::optional<Stretch> WholeStretchIfCutByEnd(std::vector<Stretch> trips) {
  constexpr size_t kEnoughTrips = 50;
  if (trips.size() < kEnoughTrips) return std::nullopt;
  std::ranges::sort(trips, {}, &Stretch::first);
  const double last_end = std::ranges::max(trips, {}, &Stretch::last).last;
  const double long_trip = SortedLengths(trips)[trips.size() * 99 / 100];
  const Stretch whole{trips.front().first + long_trip, last_end - long_trip};
  const size_t early =
      std::ranges::upper_bound(trips, whole.last, {}, &Stretch::first) - trips.begin();
  if (early < kEnoughTrips) return std::nullopt;

  // Had the late trips been as long as those just before them, so many would have run past the last
  // end. Without a cut that is about one, since the last end is then a matter of chance.
  const size_t compared = std::min(early, std::max(4 * kEnoughTrips, trips.size() - early));
  const std::vector<double> usual =
      SortedLengths(std::span(trips).subspan(early - compared, compared));
  double overruns = 0;
  for (const Stretch& trip : std::span(trips).subspan(early)) {
    overruns +=
        static_cast<double>(usual.end() - std::ranges::upper_bound(usual, last_end - trip.first));
  }
  constexpr double kBeyondChance = 10;
  if (overruns < kBeyondChance * static_cast<double>(compared)) return std::nullopt;
  return whole;
}

}  // namespace matcher::internal
