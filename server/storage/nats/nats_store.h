// A cluster's shared state, in NATS JetStream. docs/cluster.md says what an acknowledgement means.
#pragma once

#include "absl/status/statusor.h"
#include "server/storage/cluster_store.h"
#include "server/storage/nats/options.h"

namespace matcher::cluster {

// Creates the streams that are missing, waiting some seconds for a quorum.
absl::StatusOr<ClusterStore> OpenNatsStore(const NatsOptions& options);

}  // namespace matcher::cluster
