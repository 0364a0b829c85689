#include "cli/report/segmentation.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <tuple>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"

namespace matcher::cli {
namespace {

constexpr size_t kHoursInDay = 24;

// The multiple of the largest step of 1, 5, 10, 50 and so on in [low, high] that is nearest to
// `middle`.
double Roundest(double low, double middle, double high) {
  const double size = std::max(std::abs(low), std::abs(high));
  if (low == high) return middle;
  double power = std::pow(10, std::floor(std::log10(size)) + 1);
  for (int digits = 1; digits < 15; ++digits, power /= 10) {
    for (double step : {power, power / 2}) {
      const double first = std::ceil(low / step);
      const double last = std::floor(high / step);
      if (first <= last && std::isfinite(step))
        return RoundToDigits(std::clamp(std::round(middle / step), first, last) * step, 15) + 0.0;
    }
  }
  return middle;
}

// The upper edge of each band but the last. `values` is sorted.
std::vector<double> BandEdges(const std::vector<double>& values) {
  constexpr size_t kBands = 8;
  const auto at = [&](size_t half_bands) {
    return values[values.size() * half_bands / (2 * kBands)];
  };
  std::vector<double> edges;
  for (size_t band = 1; band < kBands; ++band) {
    const double edge = Roundest(at(2 * band - 1), at(2 * band), at(2 * band + 1));
    if (edge < values.back() && (edges.empty() || edge > edges.back())) edges.push_back(edge);
  }
  return edges;
}

std::string EdgeText(double edge) { return absl::StrFormat("%.12g", edge); }

SegmentLabel Band(std::optional<double> from, std::optional<double> to) {
  const std::string name = absl::StrCat(from ? "over " + EdgeText(*from) : "",
                                        from && to ? ", " : "", to ? "up to " + EdgeText(*to) : "");
  return {name,
          "with a value " +
              (from && to ? absl::StrCat("over ", EdgeText(*from), " and up to ", EdgeText(*to))
               : from     ? name
                          : "of " + name),
          from, to};
}

template <typename TextOf>
Segmentation ByText(const MarketLog& log, const std::string& by, TextOf text_of) {
  constexpr size_t kMaxSegments = 1000;
  absl::flat_hash_map<absl::string_view, size_t> counts;
  for (const LogRow& row : log.rows) ++counts[text_of(row)];
  std::vector<absl::string_view> texts;
  for (const auto& [text, count] : counts) texts.push_back(text);
  const bool too_many = texts.size() > kMaxSegments;
  if (too_many) {
    std::ranges::partial_sort(texts, texts.begin() + kMaxSegments, {}, [&](absl::string_view text) {
      return std::pair(SIZE_MAX - counts.at(text), text);
    });
    texts.resize(kMaxSegments - 1);
  }
  std::ranges::sort(texts, {}, [](absl::string_view text) {
    double number = 0;
    const bool numeric = absl::SimpleAtod(text, &number) && std::isfinite(number);
    return std::tuple(text.empty(), numeric ? number : kNever, text);
  });

  Segmentation segmentation{by};
  absl::flat_hash_map<absl::string_view, size_t> places;
  for (absl::string_view text : texts) {
    places[text] = segmentation.labels.size();
    segmentation.labels.push_back(
        {std::string(text),
         text.empty() ? "with no " + by : absl::StrCat("whose ", by, " is ", Quote(text))});
  }
  if (too_many) segmentation.labels.push_back({"(all others)", "with a rare " + by});
  for (const LogRow& row : log.rows) {
    const auto place = places.find(text_of(row));
    segmentation.of_row.push_back(
        static_cast<uint16_t>(place != places.end() ? place->second : texts.size()));
  }
  return segmentation;
}

double QuantileOf(std::vector<double>& numbers, double share) {
  const auto nth = numbers.begin() + std::lround(share * static_cast<double>(numbers.size() - 1));
  std::ranges::nth_element(numbers, nth);
  return *nth;
}

// Kilometres east and north of a centre, which is accurate enough over a city or a region.
class Projection {
 public:
  explicit Projection(Location centre)
      : centre_(centre),
        km_per_longitude_(kKmPerDegree * std::cos(centre.latitude * std::numbers::pi / 180)) {}

  double East(Location place) const {
    return std::remainder(place.longitude - centre_.longitude, 360) * km_per_longitude_;
  }
  double North(Location place) const { return (place.latitude - centre_.latitude) * kKmPerDegree; }
  Location At(double east, double north) const {
    return {centre_.latitude + north / kKmPerDegree,
            std::remainder(centre_.longitude + east / km_per_longitude_, 360)};
  }

 private:
  static constexpr double kKmPerDegree = 111.195;

  Location centre_;
  double km_per_longitude_;
};

}  // namespace

size_t Segmentation::Of(size_t row, double arrival_time) const {
  if (!of_row.empty()) return of_row[row];
  const double hour = std::fmod(std::floor(arrival_time / 3600), kHoursInDay);
  return static_cast<size_t>(hour < 0 ? hour + kHoursInDay : hour);
}

BySide<bool> SidesWithValues(const MarketLog& log) {
  BySide<bool> valued;
  for (const LogRow& row : log.rows) valued[row.agent.side] |= row.agent.value != 0;
  return valued;
}

SegmentLabel ValuesUpTo(double edge) { return Band(std::nullopt, edge); }

Segmentation ByValue(const MarketLog& log) {
  constexpr size_t kFewValues = 10;
  const BySide<bool> valued = SidesWithValues(log);
  std::vector<double> values;
  for (const LogRow& row : log.rows) {
    if (valued[row.agent.side]) values.push_back(row.agent.value);
  }
  std::ranges::sort(values);
  std::vector<double> edges;
  std::ranges::unique_copy(values, std::back_inserter(edges));

  Segmentation segmentation{"value"};
  std::optional<double> from;
  if (edges.size() <= kFewValues) {
    for (double value : edges) {
      segmentation.labels.push_back({EdgeText(value), "with a value of " + EdgeText(value),
                                     std::exchange(from, value), value});
    }
  } else {
    edges = BandEdges(values);
    for (double edge : edges) segmentation.labels.push_back(Band(std::exchange(from, edge), edge));
    segmentation.labels.push_back(from ? Band(from, std::nullopt)
                                       : SegmentLabel{"any", "with a value"});
  }
  const size_t none = segmentation.labels.size();
  segmentation.labels.push_back({"(no value)", "with no value"});
  for (const LogRow& row : log.rows) {
    const size_t band = std::ranges::lower_bound(edges, row.agent.value) - edges.begin();
    segmentation.of_row.push_back(static_cast<uint16_t>(valued[row.agent.side] ? band : none));
  }
  return segmentation;
}

Segmentation ByHour() {
  Segmentation segmentation{"hour"};
  for (size_t hour = 0; hour < kHoursInDay; ++hour) {
    segmentation.labels.push_back(
        {absl::StrFormat("%02d:00", hour),
         absl::StrFormat("who arrive from %02d:00 to %02d:00", hour, hour + 1), hour, hour + 1});
  }
  return segmentation;
}

Segmentation ByClass(const MarketLog& log) {
  return ByText(log, "class",
                [](const LogRow& row) -> absl::string_view { return row.agent.agent_class; });
}

Segmentation ByColumn(const MarketLog& log, const std::string& column) {
  return ByText(log, column, [](const LogRow& row) -> absl::string_view { return row.segment; });
}

std::optional<Areas> ByArea(const MarketLog& log) {
  // A few wrong fixes, such as 0, 0, must not shrink the market to one square.
  constexpr double kOutermost = 0.02;
  constexpr double kAgentsPerSquare = 60;
  std::vector<double> across;
  std::vector<double> up;
  for (const LogRow& row : log.rows) {
    if (!row.agent.location) continue;
    across.push_back(row.agent.location->longitude);
    up.push_back(row.agent.location->latitude);
  }
  if (across.empty()) return std::nullopt;
  const Projection projection({QuantileOf(up, 0.5), QuantileOf(across, 0.5)});
  for (size_t i = 0; i < across.size(); ++i) {
    const Location place{up[i], across[i]};
    across[i] = projection.East(place);
    up[i] = projection.North(place);
  }
  double west = QuantileOf(across, kOutermost);
  double south = QuantileOf(up, kOutermost);
  const double width = QuantileOf(across, 1 - kOutermost) - west;
  const double height = QuantileOf(up, 1 - kOutermost) - south;
  if (!(std::max(width, height) > 1e-6)) return std::nullopt;
  const double squares = std::clamp(
      std::floor(std::sqrt(static_cast<double>(across.size()) / kAgentsPerSquare)), 3.0, 16.0);
  // The grid is a square wider than the quantiles, which takes in most of those beyond them.
  const double side = std::max(width, height) / (squares - 1);
  const auto count = [&](double length) { return std::min(squares, std::ceil(length / side) + 1); };
  const double columns = count(width);
  const double rows = count(height);
  west -= (columns * side - width) / 2;
  south -= (rows * side - height) / 2;

  Areas areas{{static_cast<size_t>(columns), static_cast<size_t>(rows), side}, {"area"}};
  std::vector<SegmentLabel>& labels = areas.segmentation.labels;
  for (size_t square = 0; square < areas.grid.rows * areas.grid.columns; ++square) {
    const size_t row = square / areas.grid.columns;
    const double east = west + (static_cast<double>(square % areas.grid.columns) + 0.5) * side;
    const double north = south + (static_cast<double>(row) + 0.5) * side;
    const Location middle = projection.At(east, north);
    const std::string name =
        log.flat ? absl::StrFormat("x %+.3g km, y %+.3g km from the middle", east, north)
                 : absl::StrFormat("%.4f, %.4f", middle.latitude, middle.longitude);
    labels.push_back(
        {name, absl::StrCat("in the square of ", RoundToDigits(side, 2), " km around ", name)});
  }
  labels.push_back({"(elsewhere)", "off the map"});
  for (const LogRow& entry : log.rows) {
    auto square = static_cast<double>(labels.size() - 1);
    if (const std::optional<Location>& place = entry.agent.location) {
      const double column = std::floor((projection.East(*place) - west) / side);
      const double row = std::floor((projection.North(*place) - south) / side);
      if (column >= 0 && column < columns && row >= 0 && row < rows)
        square = row * columns + column;
    }
    areas.segmentation.of_row.push_back(static_cast<uint16_t>(square));
  }
  return areas;
}

}  // namespace matcher::cli
