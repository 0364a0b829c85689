// The flags that say what a pair is worth, and when it can meet.
#pragma once

#include <optional>
#include <string>

#include "absl/status/status.h"
#include "cli/flags/command.h"
#include "matcher/config.h"

namespace matcher::cli {

class PairFlags {
 public:
  void Declare(Flags& flags);
  // Replaces what a flag gives, and then checks the config. An empty formula removes the config's.
  absl::Status ApplyTo(MarketConfig& config) const;

 private:
  std::optional<std::string> allow_;
  std::optional<std::string> priority_;
  std::optional<std::string> travel_time_;
  std::optional<double> recheck_;
  std::optional<double> lookahead_;
};

}  // namespace matcher::cli
