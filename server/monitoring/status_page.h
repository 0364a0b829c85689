#pragma once

#include <string>

#include "server/monitoring/last_hour.h"
#include "server/monitoring/sources.h"

namespace matcher::server {

// Each may be empty.
struct StatusQuery {
  std::string market;  // Only this one.
  std::string find;    // Those whose names hold this,
  std::string after;   // and come after this.
};

// One page of HTML, with no script and nothing about any agent. `now` is by the clock of
// `last_hour`.
std::string StatusPage(const Sources& sources, const LastHour& last_hour, const StatusQuery& query,
                       double now);

}  // namespace matcher::server
