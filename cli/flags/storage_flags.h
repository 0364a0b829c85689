// The flags that say where a server keeps its markets, and for how long.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "cli/flags/command.h"
#include "server/hosting/options.h"
#include "server/storage/journal.h"

namespace matcher::cli {

inline constexpr char kDefaultDataFolder[] = "matcher-data";

class StorageFlags {
 public:
  void Declare(Flags& flags);

  bool given() const { return in_memory_ || folder_; }
  // Null with --in-memory.
  absl::StatusOr<std::shared_ptr<Journal>> Open() const;
  Retention retention() const;

 private:
  std::optional<std::string> folder_;
  bool in_memory_ = false;
  std::optional<double> retain_seconds_;
  uint64_t retain_bytes_ = Retention().bytes;
};

}  // namespace matcher::cli
