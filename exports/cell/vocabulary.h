// The words that marketplaces commonly use for sides and statuses.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"
#include "matcher/agent.h"

namespace matcher::internal {

// What a status word says of an agent: the keys of --words.
enum class Happening : uint8_t {
  kArrived,
  kUpdated,
  kMatched,
  kAbandoned,
  kExpired,
  kWaiting,
  kIgnored
};

inline constexpr absl::string_view kHappeningNames[] = {
    "arrived", "updated", "matched", "abandoned", "expired", "waiting", "ignored"};

inline absl::string_view HappeningName(Happening happening) {
  return kHappeningNames[static_cast<size_t>(happening)];
}

inline bool EndsStay(Happening happening) {
  return happening >= Happening::kMatched && happening <= Happening::kExpired;
}

// In lower case: "pickupTime_UTC" has the words pickup, time and utc.
std::vector<std::string> SplitWords(absl::string_view text);

// Whether one of `words` is in `list`, which has spaces between its entries. An entry that ends in
// * stands for every word that starts so.
bool HasWord(const std::vector<std::string>& words, absl::string_view list);

// Guesses what platforms usually mean by a word. Use the result to propose flags, never to decide
// how a row is read.
std::optional<Happening> GuessHappening(absl::string_view text);
std::optional<Side> GuessSide(absl::string_view text);

}  // namespace matcher::internal
