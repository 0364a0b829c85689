#include "matcher/page/chart.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "absl/strings/str_format.h"
#include "matcher/agent.h"
#include "matcher/base/format.h"

namespace matcher {
namespace {

using absl::StrAppendFormat;

constexpr double kWidth = 400;
constexpr double kHeight = 240;
constexpr double kLeft = 64;
constexpr double kRight = kWidth - 16;
constexpr double kTop = 12;
constexpr double kBottom = kHeight - 40;
// These colours stay distinguishable with any kind of colour blindness.
constexpr std::array kSeriesColors = {"#0b66b3", "#d55e00", "#009e73", "#cc79a7"};
constexpr std::array kMarkColors = {"#1b2430", "#cc79a7"};

// An axis that starts and ends on round numbers, and maps values to pixels.
class Axis {
 public:
  Axis(double from, double to) : from_(from), to_(to) {}

  void Include(double value) {
    low_ = std::min(low_, value);
    high_ = std::max(high_, value);
  }

  std::vector<double> Ticks(double least_step) {
    if (!std::isfinite(high_ - low_)) low_ = high_ = 0;
    const double rough =
        std::max((high_ > low_ ? high_ - low_ : std::max(1.0, std::abs(low_))) / 5.5, least_step);
    const double power = std::pow(10, std::floor(std::log10(rough)));
    const double step = power * (rough <= power       ? 1
                                 : rough <= 2 * power ? 2
                                 : rough <= 5 * power ? 5
                                                      : 10);
    const double first = std::floor(low_ / step);
    const double count = std::clamp(std::ceil(high_ / step - 1e-9) - first, 1.0, 10.0);
    std::vector<double> ticks;
    for (int i = 0; i <= count; ++i) ticks.push_back((first + i) * step);
    low_ = ticks.front();
    high_ = ticks.back();
    return ticks;
  }

  double Place(double value) const {
    return high_ > low_ ? from_ + (value - low_) / (high_ - low_) * (to_ - from_) : from_;
  }

 private:
  double from_;
  double to_;
  double low_ = kNever;
  double high_ = -kNever;
};

std::string TickText(double value) {
  if (std::abs(value) >= 1e3 && std::abs(value) < 1e6) return absl::StrFormat("%gk", value / 1e3);
  if (std::abs(value) >= 1e6 && std::abs(value) < 1e9) return absl::StrFormat("%gM", value / 1e6);
  return absl::StrFormat("%g", value + 0.0);
}

std::string Key(const std::string& name, const char* color, const char* line) {
  return absl::StrFormat(R"(<span class="key" style="--color:%s;--line:%s">%s</span>)", color, line,
                         Escape(name));
}

std::string Caption(double x, double y, const std::string& text) {
  return absl::StrFormat(R"(<text x="%.1f" y="%g" text-anchor="middle">%s</text>)", x, y,
                         Escape(text));
}

Html Figure(const std::string& title, double height, const std::string& svg,
            const std::string& keys) {
  return {absl::StrFormat(
      R"(<figure><figcaption>%s</figcaption><svg viewBox="0 0 %g %g" role="img" aria-label="%s">%s</svg>%s</figure>)",
      Escape(title), kWidth, height, Escape(title), svg, keys)};
}

// The lines and labels of the vertical axis, and the title of the other.
std::string DrawFrame(Axis& up, bool percent, bool logarithmic, const std::string& x_title) {
  std::string svg = Caption((kLeft + kRight) / 2, kHeight - 6, x_title);
  for (double tick : up.Ticks(logarithmic ? 1 : 0)) {
    const double value = logarithmic ? std::pow(10, tick) : tick;
    StrAppendFormat(
        &svg,
        R"(<path d="M%g %.1fH%g" stroke="#dde2e8"/><text x="%g" y="%.1f" text-anchor="end">%s</text>)",
        kLeft, up.Place(tick), kRight, kLeft - 6, up.Place(tick) + 4,
        percent ? TickText(100 * value) + "%" : TickText(value));
  }
  return svg;
}

// From pale yellow at 0 to dark red at 1, so that it also reads in grey.
std::string Shade(double share) {
  return absl::StrFormat("hsl(%.0f,85%%,%.0f%%)", 50 - 55 * std::sqrt(share),
                         86 - 58 * std::sqrt(share));
}

std::string DrawSeries(const Series& series, const char* color, const Axis& across,
                       const Axis& up) {
  const bool dots = series.style == Series::Style::kDots;
  std::string path;
  for (const Point& point : series.points)
    StrAppendFormat(&path, "%s%.1f %.1f%s", dots || path.empty() ? "M" : "L", across.Place(point.x),
                    up.Place(point.y), dots ? "h0" : "");
  return absl::StrFormat(
      R"(<path d="%s" fill="none" stroke="%s" stroke-width="%d" stroke-linecap="round" stroke-linejoin="round"%s/>)",
      path, color, dots ? 5 : 2,
      series.style == Series::Style::kDashed ? R"( stroke-dasharray="5 5")" : "");
}

}  // namespace

Html Draw(const LineChart& chart) {
  Axis across(kLeft, kRight);
  Axis up(kBottom, kTop);
  if (!chart.logarithmic) up.Include(0);
  std::vector<Series> drawn = chart.series;
  for (Series& series : drawn) {
    for (Point& point : series.points) point.y = chart.logarithmic ? std::log10(point.y) : point.y;
    std::erase_if(series.points, [](const Point& point) {
      return !std::isfinite(point.x) || !std::isfinite(point.y);
    });
    for (const Point& point : series.points) {
      across.Include(point.x);
      up.Include(point.y);
    }
  }
  for (const Mark& mark : chart.marks) across.Include(mark.x);

  std::string svg = DrawFrame(up, chart.percent, chart.logarithmic, chart.x_title);
  for (double tick : across.Ticks(0))
    svg += Caption(across.Place(tick), kBottom + 16, TickText(tick));
  std::string keys;
  size_t named = 0;
  for (const Series& series : drawn) {
    named += series.name.empty() ? 0 : 1;
    const char* color = kSeriesColors[(std::max<size_t>(named, 1) - 1) % kSeriesColors.size()];
    svg += DrawSeries(series, color, across, up);
    if (!series.name.empty())
      keys += Key(series.name, color,
                  std::array{"solid", "dashed", "dotted"}[static_cast<size_t>(series.style)]);
  }
  for (size_t i = 0; i < chart.marks.size(); ++i) {
    const char* color = kMarkColors[i % kMarkColors.size()];
    StrAppendFormat(
        &svg, R"(<path d="M%.1f %gV%g" stroke="%s" stroke-width="1.5" stroke-dasharray="2 3"/>)",
        across.Place(chart.marks[i].x), kTop, kBottom, color);
    keys += Key(chart.marks[i].name + ": " + FormatNumber(chart.marks[i].x), color, "dotted");
  }
  return Figure(chart.title, kHeight, svg, keys);
}

Html Draw(const ColumnChart& chart) {
  constexpr double kCharacterWidth = 7;
  constexpr double kWidestColumn = 40;
  Axis up(kBottom, kTop);
  up.Include(0);
  up.Include(1);
  std::string svg = DrawFrame(up, /*percent=*/true, /*logarithmic=*/false, chart.x_title);
  const double slot =
      (kRight - kLeft) / static_cast<double>(std::max<size_t>(chart.categories.size(), 1));
  const auto middle = [&](size_t i) { return kLeft + (static_cast<double>(i) + 0.5) * slot; };
  double free_from = 0;
  for (size_t i = 0; i < chart.categories.size(); ++i) {
    const double half = kCharacterWidth * static_cast<double>(chart.categories[i].size()) / 2;
    if (middle(i) - half < free_from) continue;
    svg += Caption(middle(i), kBottom + 16, chart.categories[i]);
    free_from = middle(i) + half + 2;
  }
  const auto count = static_cast<double>(chart.series.size());
  const double width = std::min(kWidestColumn, 0.8 * slot / count);
  std::string keys;
  for (size_t series = 0; series < chart.series.size(); ++series) {
    const auto& [name, shares] = chart.series[series];
    const char* color = kSeriesColors[series % kSeriesColors.size()];
    std::string path;
    for (size_t i = 0; i < shares.size(); ++i) {
      if (!std::isfinite(shares[i])) continue;
      // A share of 0 keeps a sliver, which tells it from a missing one.
      StrAppendFormat(&path, "M%.1f %gV%.1f",
                      middle(i) + (static_cast<double>(series) + 0.5 - count / 2) * width,
                      kBottom + 1, up.Place(shares[i]));
    }
    StrAppendFormat(&svg, R"(<path d="%s" stroke="%s" stroke-width="%.1f"/>)", path, color, width);
    keys += Key(name, color, "solid");
  }
  return Figure(chart.title, kHeight, svg, keys);
}

Html Draw(const GridMap& map) {
  constexpr double kTallest = 300;
  const auto columns = static_cast<double>(map.columns);
  const auto rows = static_cast<double>(map.rows);
  const double step = std::min(kWidth / columns, kTallest / rows);
  const double left = (kWidth - columns * step) / 2;
  std::string svg = absl::StrFormat(R"(<rect x="%.1f" width="%.1f" height="%.1f" fill="#f2f4f7"/>)",
                                    left, columns * step, rows * step);
  double heaviest = 0;
  for (const GridMap::Square& square : map.squares) heaviest = std::max(heaviest, square.weight);
  for (const GridMap::Square& square : map.squares) {
    const double side = 0.94 * step * std::max(0.2, std::cbrt(square.weight / heaviest));
    StrAppendFormat(
        &svg,
        R"(<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"%s><title>%s</title></rect>)",
        left + (static_cast<double>(square.column) + 0.5) * step - side / 2,
        (rows - static_cast<double>(square.row) - 0.5) * step - side / 2, side, side,
        Shade(square.share), square.marked ? R"( stroke="#1b2430" stroke-width="2")" : "",
        Escape(square.tooltip));
  }
  double x = 50;
  for (double share : {0.0, 0.1, 0.25, 0.5, 1.0}) {
    StrAppendFormat(
        &svg,
        R"(<rect x="%g" y="%.1f" width="12" height="12" fill="%s"/><text x="%g" y="%.1f">%g%%</text>)",
        x, rows * step + 8, Shade(share), x + 16, rows * step + 18, 100 * share);
    x += 62;
  }
  return Figure(map.title, std::ceil(rows * step) + 24, svg, "");
}

Html Draw(const std::string& title, const std::vector<Bar>& bars) {
  double longest = 0;
  for (const Bar& bar : bars) longest = std::max(longest, bar.length);
  std::string markup = "<figure><figcaption>" + Escape(title) + "</figcaption>";
  for (const Bar& bar : bars) {
    StrAppendFormat(
        &markup,
        R"(<div class="bar%s"><span>%s</span><i style="width:%.1f%%"></i><span>%s</span></div>)",
        bar.chosen ? " chosen" : "", Escape(bar.name),
        bar.length > 0 ? 100 * (bar.length / longest) : 0, Escape(bar.label));
  }
  return {markup + "</figure>"};
}

}  // namespace matcher
