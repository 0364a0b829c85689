// Reads what releases 0.1.0 and 0.2.0 kept in NATS JetStream, for `matcher migrate`.
#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "server/storage/cluster_store.h"
#include "server/storage/nats/options.h"

namespace matcher::cluster {

bool IsNatsUrl(std::string_view url);

// It writes nothing to NATS. Its journal is for one thread, and holds in memory the one market that
// was claimed last. `urls` are separated by commas, and `name` is the cluster's.
absl::StatusOr<SourceStore> OpenNatsStore(const std::string& urls, const std::string& name,
                                          const NatsOptions& options);

}  // namespace matcher::cluster
