// Certificates and keys named on the command line.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "server/security/exposure.h"

namespace matcher::cli {

// Paths of PEM files. An empty one is not given.
struct TlsFiles {
  std::string certificate;
  std::string key;
  std::string authorities;

  // Reads and validates the files. An error names the bad file, where gRPC would only fail to
  // connect.
  absl::StatusOr<Tls> Read() const;
};

}  // namespace matcher::cli
