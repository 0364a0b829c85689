#include "exports/cell/coordinates.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstddef>

#include "absl/strings/match.h"
#include "absl/strings/strip.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

// Returns the text after a JSON object's key and colon, or nothing if the key is absent.
absl::string_view AfterKey(absl::string_view object, absl::string_view key) {
  const size_t at = object.find(key);
  const size_t colon = at == absl::string_view::npos ? at : object.find(':', at);
  return colon == absl::string_view::npos ? "" : Trim(object.substr(colon + 1));
}

// The brackets of a WKT or GeoJSON point with the numbers in them; empty for other text.
absl::string_view NamedCoordinates(absl::string_view text) {
  if (absl::StartsWith(text, "{")) {
    // Python writes its dictionaries with apostrophes.
    if (!absl::StrContains(text, "\"Point\"") && !absl::StrContains(text, "'Point'")) return "";
    const absl::string_view rest = AfterKey(text, "coordinates");
    return rest.substr(0, rest.find(']') + 1);
  }
  if (absl::StartsWithIgnoreCase(text, "SRID=4326;")) text.remove_prefix(text.find(';') + 1);
  if (!absl::StartsWithIgnoreCase(text, "POINT")) return "";
  return text.substr(std::min(text.find('('), text.size()));
}

}  // namespace

bool IsNamedPoint(absl::string_view text) { return !NamedCoordinates(Trim(text)).empty(); }

std::optional<Location> ParsePoint(absl::string_view text) {
  text = Trim(text);
  const absl::string_view named = NamedCoordinates(text);
  const std::optional<std::vector<double>> numbers = ParseVector(named.empty() ? text : named);
  // A WKT or GeoJSON point may have a third and a fourth number: a height and a measure.
  if (!numbers || numbers->size() < 2 || numbers->size() > (named.empty() ? 2 : 4))
    return std::nullopt;
  const bool longitude_first = !named.empty() || text[0] == '[';
  return Location{(*numbers)[longitude_first], (*numbers)[!longitude_first]};
}

std::optional<std::vector<double>> ParseVector(absl::string_view text) {
  text = Trim(text);
  for (absl::string_view brackets : {"[]", "()", "{}"}) {
    if (text.size() >= 2 && text.front() == brackets[0] && text.back() == brackets[1]) {
      text = Trim(text.substr(1, text.size() - 2));
      break;
    }
  }
  std::vector<double> numbers;
  char separator = 0;  // One kind only, or "1,5;2,5" would be four numbers.
  while (!text.empty()) {
    absl::ConsumePrefix(&text, "+");
    double number = 0;
    const auto [stop, error] = std::from_chars(text.data(), text.data() + text.size(), number);
    if (error != std::errc() || !std::isfinite(number)) return std::nullopt;
    numbers.push_back(number);
    const absl::string_view rest = text.substr(stop - text.data());
    text = Trim(rest);
    if (text.empty()) break;
    const char next = absl::StrContains(",;|", text[0]) ? text[0] : ' ';
    if (next == ' ' ? text.size() == rest.size() : (text = Trim(text.substr(1))).empty())
      return std::nullopt;
    if (separator != 0 && separator != next) return std::nullopt;
    separator = next;
  }
  return numbers;
}

}  // namespace matcher::internal
