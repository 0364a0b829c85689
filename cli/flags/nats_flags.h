// The flags that say how to reach a cluster's NATS servers.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "cli/flags/command.h"
#include "server/storage/nats/nats_store.h"

namespace matcher::cli {

class NatsFlags {
 public:
  void Declare(Flags& flags);

  // Whether any of them was. Then Open needs --cluster.
  bool given() const;
  // It starts threads.
  absl::StatusOr<cluster::NatsStore> Open() const;

 private:
  std::optional<std::string> urls_;
  cluster::NatsOptions options_;
  uint64_t replicas_ = static_cast<uint64_t>(options_.replicas);
};

}  // namespace matcher::cli
