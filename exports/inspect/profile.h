#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/string_view.h"
#include "exports/inspect/excerpt.h"

namespace matcher::internal {

enum class ValueKind : uint8_t {
  kEmpty,
  kNumber,
  kDateTime,
  kDate,
  kClock,
  kDuration,
  kPoint,
  kVector,
  kText
};

// Statistics on a column's name and values.
struct Profile {
  bool Named(absl::string_view list) const;  // As HasWord.
  bool Within(double least, double most) const {
    return kind == ValueKind::kNumber && low >= least && high <= most;
  }

  size_t column = 0;
  std::vector<std::string> name;       // Its words.
  ValueKind kind = ValueKind::kEmpty;  // Of most of its filled cells.
  double filled = 0;                   // The share of rows that fill it.
  double distinct = 0;                 // The share of its filled cells that repeat no earlier one.
  size_t values = 0;                   // How many different ones it has.
  // The range of its numbers, without the lowest and the highest 2%.
  double low = 0;
  double median = 0;
  double high = 0;
  bool whole = false;
  double decimals = 0;  // The mean number of decimal places.
  // Its values and how often each comes, most often first; empty if there are more than a few.
  std::vector<std::pair<std::string, size_t>> words;
};

std::vector<Profile> ProfileColumns(const Excerpt& excerpt);

// How many words two columns' names have in common.
size_t SharedWords(const Profile& a, const Profile& b);

// With whichever decimal mark or date order fits.
std::optional<double> AnyNumber(absl::string_view text);
std::optional<double> AnyTime(absl::string_view text);

// At most `count` rows, spread evenly.
std::vector<const TableRow*> SpreadRows(const Excerpt& excerpt, size_t count);

}  // namespace matcher::internal
