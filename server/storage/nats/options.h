#pragma once

#include <string>

namespace matcher::cluster {

struct NatsOptions {
  // Comma-separated. One may hold a user and password, or a token, and so is never shown whole.
  std::string urls;
  // Clusters with different names share NATS without meeting. Letters, digits, - and _.
  std::string name = "matcher";
  // For streams that do not exist yet.
  int replicas = 3;
  // Files. Each may be empty.
  std::string credentials;
  std::string tls_authorities;
  std::string tls_certificate;
  std::string tls_key;

  bool operator==(const NatsOptions&) const = default;
};

}  // namespace matcher::cluster
