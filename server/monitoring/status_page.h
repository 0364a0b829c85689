#pragma once

#include <string>

#include "server/monitoring/last_hour.h"
#include "server/monitoring/sources.h"

namespace matcher::server {

// Each may be empty.
struct StatusQuery {
  std::string market;  // Shows only this market.
  std::string find;    // Lists only markets whose names contain this.
  std::string after;   // Lists only markets whose names sort after this.
};

// One page of HTML, with no script and nothing about any agent. `now` is by the clock of
// `last_hour`.
std::string StatusPage(const Sources& sources, const LastHour& last_hour, const StatusQuery& query,
                       double now);

}  // namespace matcher::server
