// Charts for a Page, in SVG and plain HTML.
#pragma once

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

struct Bar {
  std::string name;
  double length = 0;
  std::string label;
  bool chosen = false;
};

Html Draw(const std::string& title, const std::vector<Bar>& bars);

}  // namespace matcher
