// Reads the events that a server keeps of a market. That never takes the market's lock.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "cli/client/connection.h"
#include "cli/export/history_log.h"
#include "matcher/agent.h"

namespace matcher::cli {

struct HistoryRequest {
  std::string from;  // As --from and --to give them, or empty.
  std::string to;
  bool events = false;  // A row for each event, and not for each visit.
  bool scores = false;
};

struct History {
  std::unique_ptr<HistoryLog> log;
  double now = -kNever;   // The market's time.
  double from = -kNever;  // The request's window.
  double to = kNever;
  // The total utility and the count of standing matches between agents who arrived in the window.
  double utility = 0;
  uint64_t matches = 0;
};

absl::StatusOr<History> ReadHistory(const Connection& connection,
                                    const v1::GetMarketResponse& market,
                                    const HistoryRequest& request,
                                    std::vector<std::string>& warnings);

}  // namespace matcher::cli
