#include "server/security/exposure.h"

#include "matcher/base/errors.h"

namespace matcher {

absl::Status CheckApiExposure(const Address& address, const SecurityOptions& security) {
  const bool encrypted = !security.tls.certificate.empty();
  const bool authenticated = security.tokens || (encrypted && !security.tls.authorities.empty());
  if (address.loopback() || security.insecure || (encrypted && authenticated))
    return absl::OkStatus();
  return Invalid(Quote(address.ToString()), " is beyond loopback, so it needs ",
                 encrypted ? "" : "encryption (--tls-cert and --tls-key)",
                 encrypted || authenticated ? "" : " and ",
                 authenticated ? "" : "authentication (--tokens or --tls-client-ca)",
                 ", or else --insecure");
}

absl::Status CheckMetricsExposure(const Address& address, const SecurityOptions& security) {
  if (address.loopback() || security.insecure || security.insecure_metrics) return absl::OkStatus();
  return Invalid("metrics are plain HTTP, and ", Quote(address.ToString()),
                 " is beyond loopback, so it needs --insecure-metrics");
}

}  // namespace matcher
