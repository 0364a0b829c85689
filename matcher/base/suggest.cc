#include "matcher/base/suggest.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"

namespace matcher {
namespace {

size_t EditDistance(absl::string_view a, absl::string_view b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (char letter : a) {
    size_t diagonal = row[0]++;
    for (size_t i = 1; i < row.size(); ++i) {
      const size_t replaced =
          diagonal + (absl::ascii_tolower(letter) != absl::ascii_tolower(b[i - 1]) ? 1 : 0);
      diagonal = std::exchange(row[i], std::min({replaced, row[i] + 1, row[i - 1] + 1}));
    }
  }
  return row.back();
}

}  // namespace

const std::string& Nearest(absl::string_view word, const std::vector<std::string>& choices) {
  return *std::ranges::min_element(
      choices, {}, [&](const std::string& choice) { return EditDistance(word, choice); });
}

std::string Suggest(absl::string_view word, const std::vector<std::string>& choices) {
  if (choices.empty()) return "; none is allowed here";
  return absl::StrCat("; the nearest is ", Nearest(word, choices),
                      ". Choose from: ", absl::StrJoin(choices, ", "));
}

}  // namespace matcher
