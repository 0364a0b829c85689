// Flags that take a number for each side.
#pragma once

#include <optional>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "cli/flags/command.h"
#include "matcher/config.h"

namespace matcher::cli {

// "B" for both sides, or "B,S".
absl::StatusOr<BySide<double>> ParseSides(absl::string_view flag, absl::string_view text,
                                          absl::StatusOr<double> (*parse)(absl::string_view));

// Finite, and 0 or more.
absl::StatusOr<double> ParseAmount(absl::string_view text);

// The means that --patience gives; unset if its text is empty.
absl::StatusOr<BySide<std::optional<double>>> ParsePatience(absl::string_view text);

class CostFlags {
 public:
  void Declare(Flags& flags);
  // Replaces the costs that a flag gives.
  absl::Status ApplyTo(Costs& costs) const;

 private:
  std::string abandon_;
  std::string wait_;
};

}  // namespace matcher::cli
