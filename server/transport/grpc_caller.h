#pragma once

#include <memory>
#include <string>
#include <type_traits>

#include "grpc/grpc.h"
#include "grpc/grpc_security_constants.h"
#include "grpcpp/client_context.h"
#include "grpcpp/server_context.h"
#include "server/security/tokens.h"
#include "server/transport/caller.h"

namespace matcher::server {

// Neither making one nor End allocates.
class GrpcHandle final : public CallHandle {
 public:
  explicit GrpcHandle(grpc_call* call) : call_(call, grpc_call_unref) { grpc_call_ref(call); }

  void End(const absl::Status& reason) const override {
    char message[256] = {};
    reason.message().copy(message, sizeof(message) - 1);
    grpc_call_cancel_with_status(call_.get(), static_cast<grpc_status_code>(reason.code()), message,
                                 nullptr);
  }

 private:
  std::unique_ptr<grpc_call, void (*)(grpc_call*)> call_;
};

template <typename Context>
class GrpcCaller final : public Caller {
 public:
  explicit GrpcCaller(Context& context) : context_(context) {}

  bool forwarded() const override { return context_.client_metadata().contains(kForwardedKey); }

  absl::string_view authorization() const override {
    const auto found = context_.client_metadata().find(kAuthorizationKey);
    if (found == context_.client_metadata().end()) return {};
    return {found->second.data(), found->second.size()};
  }

  std::string certificates() const override {
    std::string chain;
    for (const char* part :
         {GRPC_X509_PEM_CERT_PROPERTY_NAME, GRPC_X509_PEM_CERT_CHAIN_PROPERTY_NAME}) {
      for (const grpc::string_ref& pem : context_.auth_context()->FindPropertyValues(part))
        chain.append(pem.data(), pem.size());
    }
    return chain;
  }

  // It is also cancelled with this call.
  std::unique_ptr<grpc::ClientContext> NewPeerContext() const override {
    if constexpr (std::is_same_v<Context, grpc::ServerContext>) {
      return grpc::ClientContext::FromServerContext(context_);
    } else {
      return grpc::ClientContext::FromCallbackServerContext(context_);
    }
  }

  std::shared_ptr<const CallHandle> NewHandle() const override {
    return std::make_shared<const GrpcHandle>(context_.c_call());
  }

 private:
  Context& context_;
};

}  // namespace matcher::server
