// What a report was made from, so that its reader can check it and make it again.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include "matcher/log/market_log.h"

namespace matcher::cli {

struct Provenance {
  std::string command;
  std::vector<std::string> facts;  // Sentences on the dates, the agents and the rows skipped.
  std::vector<std::pair<std::string, std::string>> columns;  // As in MarketLog.
  std::vector<std::string> assumptions;                      // Those that reading the log made.
};

Provenance ProvenanceOf(std::string command, const MarketLog& log);

}  // namespace matcher::cli
