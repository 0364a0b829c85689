// A cluster's shared state, in NATS JetStream. docs/cluster.md says what an acknowledgement means.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "server/storage/journal.h"
#include "server/storage/lease_register.h"
#include "server/storage/nats/options.h"

namespace matcher::cluster {

struct NatsStore {
  // Its list of markets may include names that were claimed, and neither created nor forgotten.
  std::shared_ptr<Journal> journal;
  std::shared_ptr<LeaseRegister> leases;
  // Copies a market with its history. It appears whole or not at all. False if this very market
  // was copied before; ALREADY_EXISTS if another has its name.
  std::function<absl::StatusOr<bool>(Journal& source, const std::string& market)> import;
};

// Creates the streams that are missing, waiting some seconds for a quorum.
absl::StatusOr<NatsStore> OpenNatsStore(const NatsOptions& options);

}  // namespace matcher::cluster
