#pragma once

#include <string>

namespace matcher::cluster {

// The files that give access to NATS. Each may be empty.
struct NatsOptions {
  std::string credentials;
  std::string tls_authorities;
  std::string tls_certificate;
  std::string tls_key;

  bool operator==(const NatsOptions&) const = default;
};

}  // namespace matcher::cluster
