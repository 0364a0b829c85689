// The flags that say how to reach a cluster's store.
#pragma once

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "cli/flags/command.h"
#include "server/storage/cluster_store.h"
#include "server/storage/nats/options.h"

namespace matcher::cli {

class ClusterFlags {
 public:
  // With `migrating`, the help lists the flags that reach NATS.
  void Declare(Flags& flags, bool migrating = false);

  // Whether any cluster flag was given. If so, Check requires --cluster.
  bool given() const;
  // An error unless --cluster names PostgreSQL and every flag has a use. `source` is --from.
  absl::Status Check(const std::optional<std::string>& source = std::nullopt) const;

  // These two come after Check, and may start threads. `insecure` allows a connection to PostgreSQL
  // beyond loopback without TLS.
  absl::StatusOr<cluster::ClusterStore> Open(bool insecure) const;
  // The store of a cluster of the same name, in PostgreSQL or NATS.
  absl::StatusOr<cluster::SourceStore> OpenSource(const std::string& url, bool insecure) const;

 private:
  bool any_for_nats() const { return nats_ != cluster::NatsOptions() || replicas_; }

  static constexpr char kDefaultName[] = "matcher";

  std::optional<std::string> url_;
  std::string name_ = kDefaultName;
  bool accept_data_loss_ = false;
  cluster::NatsOptions nats_;
  std::optional<std::string> replicas_;
};

}  // namespace matcher::cli
