#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace matcher::formula {

struct Token {
  enum Kind : uint8_t { kEnd, kNumber, kString, kName, kSymbol };

  Kind kind = kEnd;
  size_t offset = 0;
  std::string text;  // For a string, its contents.
  double number = 0;
};

// The last token is kEnd.
absl::StatusOr<std::vector<Token>> Tokenize(absl::string_view formula);

// INVALID_ARGUMENT with the column, and then two lines that show the place.
absl::Status ErrorAt(absl::string_view formula, size_t offset, absl::string_view message);

}  // namespace matcher::formula
