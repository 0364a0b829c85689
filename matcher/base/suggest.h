#pragma once

#include <string>
#include <vector>

#include "absl/strings/string_view.h"

namespace matcher {

// `choices` must not be empty.
const std::string& Nearest(absl::string_view word, const std::vector<std::string>& choices);

// The end of a message about an unknown `word`: the nearest of `choices`, then all of them.
std::string Suggest(absl::string_view word, const std::vector<std::string>& choices);

}  // namespace matcher
