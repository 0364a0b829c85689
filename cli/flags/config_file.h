// Config files: a MarketConfig in protobuf's JSON form.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/calibration/conditions.h"
#include "matcher/config.h"
#include "matcher/v1/matcher.pb.h"

namespace matcher::cli {

// Returns a config that a market accepts, with its name filled in. Beyond protobuf's form, a
// duration may be a number of seconds or have any unit. The path "-" is standard input.
// A null is refused.
absl::StatusOr<v1::MarketConfig> ReadConfigFile(const std::string& path);

// Each value is JSON, cut short if it is long, or "unset".
struct ConfigChange {
  std::string key;  // Such as "policy.utilityThreshold.buyer".
  std::string from;
  std::string to;
};
std::vector<ConfigChange> ConfigChanges(const v1::MarketConfig& from, const v1::MarketConfig& to);

// The config that a command starts from.
struct BaseConfig {
  // Reads the config at `path` (--config), or else uses the defaults with `utility` (--utility).
  // Fails if both are given.
  static absl::StatusOr<BaseConfig> From(const std::string& path, const std::string& utility);

  // The text of a config file that has this policy and no trial, and this lookahead if one is
  // given.
  absl::StatusOr<std::string> TextWith(const Policy& policy,
                                       std::optional<double> lookahead = std::nullopt) const;
  // The same, with a trial of `tried` against `control`. The period and the seed are those of this
  // config's trial, if it has one.
  absl::StatusOr<std::string> TextWithTrial(const Policy& control, const Policy& tried,
                                            std::optional<double> lookahead = std::nullopt) const;

  // Records the market's conditions at tuning time, for TextWith to include.
  void SetTunedOn(const Conditions& conditions);
  std::optional<Conditions> tuned_on() const;

  MarketConfig market;
  v1::MarketConfig message;  // Also holds what only a server reads, such as the name.
};

}  // namespace matcher::cli
