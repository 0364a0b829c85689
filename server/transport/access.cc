#include "server/transport/access.h"

#include <utility>
#include <vector>

#include "grpc/grpc_security_constants.h"
#include "server/transport/endings.h"

namespace matcher::server {
namespace {

std::string ChainOf(const grpc::ServerContextBase& caller) {
  std::string chain;
  for (const char* part :
       {GRPC_X509_PEM_CERT_PROPERTY_NAME, GRPC_X509_PEM_CERT_CHAIN_PROPERTY_NAME}) {
    for (const grpc::string_ref& pem : caller.auth_context()->FindPropertyValues(part))
      chain.append(pem.data(), pem.size());
  }
  return chain;
}

}  // namespace

absl::string_view AuthorizationOf(const grpc::ServerContextBase& caller) {
  const auto& metadata = caller.client_metadata();
  const auto found = metadata.find(kAuthorizationKey);
  if (found == metadata.end()) return {};
  return {found->second.data(), found->second.size()};
}

Access::Pass::Pass(Access& access, grpc::ServerContextBase& caller, Role needed)
    : access_(access), caller_(caller), needed_(needed) {
  const std::lock_guard lock(access_.passes_mutex_);
  Expires();
  place_ = access_.passes_.insert(access_.passes_.end(), this);
}

Access::Pass::~Pass() {
  const std::lock_guard lock(access_.passes_mutex_);
  access_.passes_.erase(place_);
}

bool Access::Pass::Expires() {
  if (refused_) return false;
  refusal_ = access_.Check(caller_, needed_);
  return refused_ = !refusal_.ok();
}

absl::Status Access::Check(absl::string_view authorization, Role needed) const {
  if (!tokens_) return absl::OkStatus();
  const std::shared_lock lock(tokens_mutex_);
  return tokens_->Check(authorization, needed);
}

absl::Status Access::Check(const grpc::ServerContextBase& caller, Role needed) const {
  if (authorities_changed_ && authorities_.IsRevoked(ChainOf(caller)))
    return absl::UnauthenticatedError("the server no longer trusts this certificate's authority");
  return tokens_ ? Check(AuthorizationOf(caller), needed) : absl::OkStatus();
}

void Access::Replace(const std::optional<Tokens>& tokens, const std::string& authorities) {
  std::vector<std::pair<CallHandle, absl::Status>> expired;
  {
    const std::lock_guard lock(passes_mutex_);
    expired.reserve(passes_.size());
    if (tokens_) {
      const std::lock_guard alone(tokens_mutex_);
      *tokens_ = *tokens;
    }
    if (authorities_.Replace(authorities)) authorities_changed_ = true;
    for (Pass* pass : passes_) {
      if (pass->Expires()) expired.emplace_back(CallHandle(pass->caller_.c_call()), pass->status());
    }
  }
  for (const auto& [call, reason] : expired) call.End(reason);
}

}  // namespace matcher::server
