// What the servers of a cluster share.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "server/storage/journal.h"
#include "server/storage/lease_register.h"

namespace matcher::cluster {

struct ClusterStore {
  std::shared_ptr<Journal> journal;
  std::shared_ptr<LeaseRegister> leases;
  // Copies a market with its history, atomically. Returns false if the same market was already
  // copied, and ALREADY_EXISTS if a different market has its name.
  std::function<absl::StatusOr<bool>(Journal& source, const std::string& market)> import;
  // What an acknowledgement means, as a sentence, if that depends on the store's settings.
  std::string promise;
  // False if the store's settings can lose an acknowledged write.
  bool durable = true;
};

// A stopped cluster's store, which markets are copied out of.
struct SourceStore {
  // Its ListMarkets may include names under which no market exists.
  std::shared_ptr<Journal> journal;
  // A number that grows several times a second while any server of the cluster runs.
  std::function<absl::StatusOr<uint64_t>()> count_writes;
};

absl::Status CheckClusterName(const std::string& name);

// Tells one state of a market from any other. Never 0. It is stored, and so must not change.
absl::StatusOr<uint64_t> Fingerprint(Journal& source, const std::string& market,
                                     const Journal::Extent& extent);

absl::Status AnotherOfThisName();

}  // namespace matcher::cluster
