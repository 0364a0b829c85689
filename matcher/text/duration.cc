#include "matcher/text/duration.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <optional>
#include <string>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/strip.h"
#include "matcher/base/errors.h"
#include "matcher/text/number.h"
#include "matcher/text/spelling.h"

namespace matcher {
namespace {

std::optional<double> ConsumeCount(absl::string_view& text) {
  if (text.empty() || !(absl::ascii_isdigit(text[0]) || text[0] == '.')) return std::nullopt;
  double count = 0;
  const auto [stop, error] = std::from_chars(text.data(), text.data() + text.size(), count);
  if (error != std::errc()) return std::nullopt;
  text.remove_prefix(stop - text.data());
  text = internal::Trim(text);
  return count;
}

// Parses the ":MM:SS" after the hours. "01:30" is refused, since it could be HH:MM or MM:SS.
std::optional<double> ParseMinutesAndSeconds(absl::string_view text) {
  double seconds = 0;
  for (int i = 0; i < 2; ++i) {
    if (!absl::ConsumePrefix(&text, ":")) return std::nullopt;
    const std::optional<double> part = ConsumeCount(text);
    if (!part || *part >= 60) return std::nullopt;
    seconds = seconds * 60 + *part;
  }
  return text.empty() ? std::optional(seconds) : std::nullopt;
}

// A bare number; or counts with units, of which the last may be a clock: "1 day 02:30:00".
std::optional<double> ParseTerms(absl::string_view text) {
  double seconds = 0;
  bool first = true;
  do {
    const std::optional<double> count = ConsumeCount(text);
    if (!count) return std::nullopt;
    if (text.empty() && first) return count;
    if (absl::StartsWith(text, ":")) {
      const std::optional<double> rest = ParseMinutesAndSeconds(text);
      return rest ? std::optional(seconds + *count * 3600 + *rest) : std::nullopt;
    }
    const size_t length = std::min(text.find_first_of("0123456789. "), text.size());
    const auto unit = internal::ParseTimeUnit(text.substr(0, length));
    if (!unit) return std::nullopt;
    seconds += unit->ToSeconds(*count);
    text = internal::Trim(text.substr(length));
    first = false;
  } while (!text.empty());
  return seconds;
}

// What follows the P of ISO 8601, where an M before the T would be months.
std::optional<double> ParseIso(absl::string_view text) {
  const size_t time = text.find('T');
  if (text.find_first_of("Mm") < time) return std::nullopt;
  std::string terms(text);
  if (time != absl::string_view::npos) terms.erase(time, 1);
  return ParseTerms(terms);
}

}  // namespace

absl::StatusOr<double> ParseDuration(absl::string_view text) {
  absl::string_view rest = internal::Trim(text);
  const bool negative = absl::ConsumePrefix(&rest, "-");
  const std::optional<double> seconds =
      absl::ConsumePrefix(&rest, "P") ? ParseIso(rest) : ParseTerms(rest);
  if (!seconds || !std::isfinite(*seconds)) {
    return Invalid(Quote(text), " is not a duration, such as 90, 90s, 250ms, 5m or 1.5h");
  }
  if (negative && *seconds > 0)
    return Invalid(Quote(text), " is negative; a duration is 0 or more");
  return *seconds;
}

}  // namespace matcher
