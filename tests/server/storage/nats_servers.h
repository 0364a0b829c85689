// Three real NATS servers on loopback, which start when first wanted and end with the process.
#pragma once

#include "server/storage/nats/options.h"

namespace matcher {

// Each has a name of its own, and so starts empty.
cluster::NatsOptions NewNatsCluster();

}  // namespace matcher
