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

  // Refuses, by the file's name, what gRPC would only fail to connect with.
  absl::StatusOr<Tls> Read() const;
};

}  // namespace matcher::cli
