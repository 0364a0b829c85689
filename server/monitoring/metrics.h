#pragma once

#include <string>

#include "server/monitoring/sources.h"

namespace matcher::server {

// In Prometheus's text format. docs/operations.md lists the metrics.
std::string MetricsText(const Sources& sources);

}  // namespace matcher::server
