// The flags that describe a market by its rates and its distribution.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "cli/flags/command.h"
#include "exports/reader.h"
#include "matcher/theory/distribution/distribution.h"

namespace matcher::cli {

struct DescribedMarket {
  MarketModel model;
  std::vector<double> sample;  // Only for sample:FILE.
  std::vector<std::string> warnings;
};

class MarketFlags {
 public:
  void Declare(Flags& flags);

  bool given() const { return !rate_.empty() || !distribution_.empty(); }
  const std::string& patience() const { return patience_; }
  // Empty unless the distribution is a sample.
  std::string sample_path() const;
  // `form` says how a sample is written.
  absl::StatusOr<DescribedMarket> Read(const ReadOptions& form) const;

 private:
  std::string rate_;
  std::string patience_;
  std::string distribution_;
  std::string column_;
};

}  // namespace matcher::cli
