// A simulated store: a journal and a register whose writes are lost unless they are synced.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "server/storage/journal.h"
#include "server/storage/lease_register.h"
#include "server/storage/memory/memory_journal.h"

namespace matcher::simulation {

// Faults planted to show that the auditor would catch their like.
enum class Bug : uint8_t {
  kNone,
  kAnswersBeforeSync,
  kConfirmsWithoutAsking,
  kAppendsWithoutCondition,
  kTakesUnknownForSuccess,
  kAnswersBeforeCommit,
};

struct Contents {
  std::unique_ptr<Journal> journal = NewMemoryJournal();
  std::map<std::string, uint64_t> epochs;
  cluster::LeaseRegister::Entry leases;
};

using Write = std::function<absl::Status(Contents&)>;

class Store {
 public:
  Contents& contents() { return contents_; }
  uint64_t NewEpoch() { return ++epochs_; }

  // Reads see it at once.
  absl::Status Apply(const Write& write);
  void Sync() { synced_ = log_.size(); }
  // Keeps this share of the writes that are not synced, oldest first.
  void LosePower(double kept_share);

 private:
  Contents contents_;
  std::vector<Write> log_;
  size_t synced_ = 0;
  uint64_t epochs_ = 0;
};

// One server's way to the store, on which anything may happen.
class Wire {
 public:
  virtual ~Wire() = default;
  virtual absl::StatusOr<Contents*> Read() = 0;
  // `appending` names the market, if this is a commit during which it can decide more.
  virtual absl::Status Send(Write write, const std::string& appending = "") = 0;
};

// Both must outlive what these give.
std::unique_ptr<Journal> JournalOver(Wire& wire, Store& store, bool shared, Bug bug);
std::shared_ptr<cluster::LeaseRegister> RegisterOver(Wire& wire);

}  // namespace matcher::simulation
