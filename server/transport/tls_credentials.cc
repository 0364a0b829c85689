// gRPC's C++ API can only poll files, which would take up a half-written one. Its C API asks before
// each handshake.
#include "server/transport/tls_credentials.h"

#include <mutex>
#include <string>
#include <utility>

#include "grpc/grpc_security.h"
#include "grpcpp/grpcpp.h"
#if __has_include("grpc/credentials.h")
#include "grpc/credentials.h"
#endif

namespace matcher::server {
namespace {

// It takes over `credentials`.
class CoreCredentials final : public grpc::ServerCredentials {
#if __has_include("grpc/credentials.h")
 public:
  explicit CoreCredentials(grpc_server_credentials* credentials) : ServerCredentials(credentials) {}
#else
 public:
  explicit CoreCredentials(grpc_server_credentials* credentials) : credentials_(credentials) {}
  ~CoreCredentials() override { grpc_server_credentials_release(credentials_); }

  void SetAuthMetadataProcessor(const std::shared_ptr<grpc::AuthMetadataProcessor>&) override {}

 private:
  int AddPortToServer(const std::string& address, grpc_server* server) override {
    return grpc_server_add_http2_port(server, address.c_str(), credentials_);
  }

  grpc_server_credentials* credentials_;
#endif
};

}  // namespace

struct TlsCredentials::Latest {
  static grpc_ssl_certificate_config_reload_status Fetch(
      void* self, grpc_ssl_server_certificate_config** config) {
    Latest& latest = *static_cast<Latest*>(self);
    const std::lock_guard lock(latest.mutex);
    if (!std::exchange(latest.changed, false)) return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_UNCHANGED;
    const Tls& tls = latest.tls;
    const grpc_ssl_pem_key_cert_pair pair{tls.key.c_str(), tls.certificate.c_str()};
    // gRPC insists on authorities here, even where it asks no client for a certificate.
    *config = grpc_ssl_server_certificate_config_create(
        (tls.authorities.empty() ? tls.certificate : tls.authorities).c_str(), &pair, 1);
    return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_NEW;
  }

  std::mutex mutex;
  Tls tls;
  bool changed = true;
};

TlsCredentials::TlsCredentials(const Tls& tls) : latest_(std::make_unique<Latest>()) {
  Replace(tls);
}
TlsCredentials::~TlsCredentials() = default;

std::shared_ptr<grpc::ServerCredentials> TlsCredentials::ForGrpc() {
  const std::lock_guard lock(latest_->mutex);
  if (latest_->tls.certificate.empty()) return grpc::InsecureServerCredentials();
  return std::make_shared<CoreCredentials>(grpc_ssl_server_credentials_create_with_options(
      grpc_ssl_server_credentials_create_options_using_config_fetcher(
          latest_->tls.authorities.empty()
              ? GRPC_SSL_DONT_REQUEST_CLIENT_CERTIFICATE
              : GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY,
          Latest::Fetch, latest_.get())));
}

void TlsCredentials::Replace(const Tls& tls) {
  const std::lock_guard lock(latest_->mutex);
  latest_->tls = tls;
  latest_->changed = true;
}

}  // namespace matcher::server
