// Charts for a Page, in SVG and plain HTML.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "matcher/page/html.h"

namespace matcher {

struct Point {
  double x = 0;
  double y = 0;
};

struct Series {
  enum class Style : uint8_t { kSolid, kDashed, kDots };

  std::string name;  // If empty, the series has no legend entry and reuses the previous colour.
  std::vector<Point> points;
  Style style = Style::kSolid;
};

// A vertical line.
struct Mark {
  std::string name;
  double x = 0;
};

// Points that are not finite are left out.
struct LineChart {
  std::string title;
  std::string x_title;
  std::vector<Series> series;
  std::vector<Mark> marks;
  bool percent = false;      // y is a fraction.
  bool logarithmic = false;  // In y. Otherwise the axis includes 0.
};

Html Draw(const LineChart& chart);

// A cluster of columns for each category, with a column for each series.
struct ColumnChart {
  struct Shares {
    std::string name;
    std::vector<double> shares;  // From 0 to 1, by category. One that is not finite is left out.
  };

  std::string title;
  std::string x_title;
  std::vector<std::string> categories;  // Short. If they do not all fit, some are left out.
  std::vector<Shares> series;
};

Html Draw(const ColumnChart& chart);

// Squares in a grid, each shaded by a share and sized by a weight.
struct GridMap {
  struct Square {
    size_t column = 0;
    size_t row = 0;     // From the bottom.
    double weight = 0;  // Above 0.
    double share = 0;   // From 0 to 1.
    bool marked = false;
    std::string tooltip;
  };

  std::string title;
  size_t columns = 1;
  size_t rows = 1;
  std::vector<Square> squares;
};

Html Draw(const GridMap& map);

struct Bar {
  std::string name;
  double length = 0;
  std::string label;
  bool chosen = false;
};

Html Draw(const std::string& title, const std::vector<Bar>& bars);

}  // namespace matcher
