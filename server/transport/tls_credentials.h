#pragma once

#include <memory>

#include "grpcpp/security/server_credentials.h"
#include "server/security/exposure.h"

namespace matcher::server {

// A server's certificate and authorities, which can be replaced while it listens. Thread-safe.
class TlsCredentials {
 public:
  // It must outlive the gRPC server.
  explicit TlsCredentials(const Tls& tls);
  ~TlsCredentials();

  // Plain text if there is no certificate.
  std::shared_ptr<grpc::ServerCredentials> ForGrpc();
  // Applies to new connections. Existing connections stay open.
  void Replace(const Tls& tls);

 private:
  struct Latest;
  std::unique_ptr<Latest> latest_;
};

}  // namespace matcher::server
