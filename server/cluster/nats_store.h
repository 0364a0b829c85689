// A cluster's shared state, in NATS JetStream. docs/cluster.md says what an acknowledgement means.
#pragma once

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "server/cluster/register.h"
#include "server/journal/journal.h"

namespace matcher::cluster {

struct NatsOptions {
  // Comma-separated. One may hold a user and password, or a token, and so is never shown whole.
  std::string urls;
  // Clusters with different names share NATS without meeting. Letters, digits, - and _.
  std::string name = "matcher";
  // For streams that do not exist yet.
  int replicas = 3;
  // Files. Each may be empty.
  std::string credentials;
  std::string tls_authorities;
  std::string tls_certificate;
  std::string tls_key;
};

struct NatsStore {
  std::shared_ptr<Journal> journal;
  std::shared_ptr<Register> leases;
};

// Creates the streams that are missing, waiting some seconds for a quorum.
absl::StatusOr<NatsStore> OpenNatsStore(const NatsOptions& options);

}  // namespace matcher::cluster
