// The flags of `serve` for security, metrics and limits.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "cli/flags/command.h"
#include "cli/flags/tls_files.h"
#include "server/server.h"

namespace matcher::cli {

class OperatorFlags {
 public:
  // The flags fill `options`, which must outlive this.
  explicit OperatorFlags(ServerOptions& options) : options_(options) {}

  void Declare(Flags& flags);
  // Checks the flags, and reads the files that they name.
  absl::Status Apply();
  // Reads those files again.
  absl::StatusOr<SecurityOptions> ReadSecurity() const;

 private:
  absl::Status ApplyLimits();

  ServerOptions& options_;
  TlsFiles tls_;
  std::string tokens_path_;
  std::optional<double> drain_seconds_;
  uint64_t threads_ = ServerLimits().threads;
};

}  // namespace matcher::cli
