// Ways to divide a log's agents into segments. None depends on a policy.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "matcher/log/market_log.h"

namespace matcher::cli {

struct SegmentLabel {
  std::string name;
  std::string phrase;  // Completes "the buyers ...".
  // A band of values is (from, to], and an hour is [from, to). An open end is unset.
  std::optional<double> from;
  std::optional<double> to;
};

struct Segmentation {
  // The segment of a visit. Only an hour depends on its time; all else is the row's.
  size_t Of(size_t row, double arrival_time) const;

  std::string by;  // "value", "hour", "class", "area" or a column's name.
  std::vector<SegmentLabel> labels;
  std::vector<uint16_t> of_row;  // Empty for hours.
};

// The sides on which some agent has a value other than 0.
BySide<bool> SidesWithValues(const MarketLog& log);
// The values up to `edge`.
SegmentLabel ValuesUpTo(double edge);

// About eight bands of similar size with round edges, or one for each value if there are few. A
// side without values has a segment of its own.
Segmentation ByValue(const MarketLog& log);
// The hour of the day in UTC. A log without dates is taken to count seconds from a midnight.
Segmentation ByHour();
// These two have a segment for each text, in numerical or alphabetical order. Beyond 1,000, the
// smallest share the last one.
Segmentation ByClass(const MarketLog& log);
Segmentation ByColumn(const MarketLog& log, const std::string& column);

// Squares that cover all but the outermost places, row by row from the south-west.
struct AreaGrid {
  size_t columns = 0;
  size_t rows = 0;
  double square_km = 0;
};

struct Areas {
  AreaGrid grid;
  Segmentation segmentation;  // After the squares comes a segment for everybody else.
};

// Unset unless agents are in more than one place. A larger log gets more squares, up to 16 by 16.
std::optional<Areas> ByArea(const MarketLog& log);

}  // namespace matcher::cli
