// The flags that say how to reach a cluster's store.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "cli/flags/command.h"
#include "server/storage/cluster_store.h"
#include "server/storage/nats/options.h"

namespace matcher::cli {

class ClusterFlags {
 public:
  void Declare(Flags& flags);

  // Whether any of them was. Then Open needs --cluster.
  bool given() const;
  // An error if the store of --cluster would ignore one, such as a certificate.
  absl::Status CheckAllApply() const;
  // The store of --cluster. It may start threads.
  absl::StatusOr<cluster::ClusterStore> Open() const;
  // Another store, which has the same name, and the settings for NATS if it is there.
  absl::StatusOr<cluster::ClusterStore> Open(const std::string& url) const;

 private:
  std::optional<std::string> url_;
  cluster::NatsOptions options_;
  uint64_t replicas_ = static_cast<uint64_t>(options_.replicas);
};

}  // namespace matcher::cli
