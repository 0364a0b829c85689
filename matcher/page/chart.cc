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
constexpr std::array kSeriesColors = {"#0b66b3", "#d55e00", "#009e73"};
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

std::string DrawAxes(const LineChart& chart, Axis& across, Axis& up) {
  std::string svg;
  for (double tick : up.Ticks(chart.logarithmic ? 1 : 0)) {
    const double value = chart.logarithmic ? std::pow(10, tick) : tick;
    StrAppendFormat(
        &svg,
        R"(<path d="M%g %.1fH%g" stroke="#dde2e8"/><text x="%g" y="%.1f" text-anchor="end">%s</text>)",
        kLeft, up.Place(tick), kRight, kLeft - 6, up.Place(tick) + 4,
        chart.percent ? TickText(100 * value) + "%" : TickText(value));
  }
  for (double tick : across.Ticks(0))
    StrAppendFormat(&svg, R"(<text x="%.1f" y="%g" text-anchor="middle">%s</text>)",
                    across.Place(tick), kBottom + 16, TickText(tick));
  StrAppendFormat(&svg, R"(<text x="%g" y="%g" text-anchor="middle">%s</text>)",
                  (kLeft + kRight) / 2, kHeight - 6, Escape(chart.x_title));
  return svg;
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

  std::string svg = DrawAxes(chart, across, up);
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
  return {absl::StrFormat(
      R"(<figure><figcaption>%s</figcaption><svg viewBox="0 0 %g %g" role="img" aria-label="%s">%s</svg>%s</figure>)",
      Escape(chart.title), kWidth, kHeight, Escape(chart.title), svg, keys)};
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
