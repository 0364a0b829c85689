// How a server is protected, and where it may listen without that.
#pragma once

#include <optional>
#include <string>

#include "absl/status/status.h"
#include "server/security/address.h"
#include "server/security/tokens.h"

namespace matcher {

// PEM text, for either end of a connection. Each may be empty.
struct Tls {
  std::string certificate;  // This end's own, then any intermediates.
  std::string key;
  std::string authorities;  // One of them must have signed the other end's certificate.
};

struct SecurityOptions {
  // Without a certificate, calls are not encrypted. With authorities, TLS is mutual.
  Tls tls;
  // Without tokens, anyone who can connect may do anything. The same holds for any client that
  // passes mutual TLS, if all the tokens have the metrics role.
  std::optional<Tokens> tokens;
  // Allows any address, however unprotected.
  bool insecure = false;
  // Allows any address for the metrics port only.
  bool insecure_metrics = false;
};

// Refuse an address beyond loopback that lacks encryption or authentication, unless it is allowed.
absl::Status CheckApiExposure(const Address& address, const SecurityOptions& security);
absl::Status CheckMetricsExposure(const Address& address, const SecurityOptions& security);

}  // namespace matcher
