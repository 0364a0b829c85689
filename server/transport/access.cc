#include "server/transport/access.h"

#include <utility>
#include <vector>

#include "matcher/base/status_macros.h"

namespace matcher::server {

Access::Pass::Pass(Access& access, const Caller& caller, Role needed,
                   std::optional<std::string> market)
    : access_(access),
      caller_(caller),
      handle_(caller.NewHandle()),
      needed_(needed),
      market_(std::move(market)) {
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
  if (refusal_.ok() && market_) refusal_ = access_.CheckMarket(caller_, *market_);
  return refused_ = !refusal_.ok();
}

absl::StatusOr<MarketScope> Access::CheckToken(absl::string_view authorization, Role needed) const {
  if (!tokens_) return MarketScope();
  const std::shared_lock lock(tokens_mutex_);
  return tokens_->Check(authorization, needed);
}

absl::Status Access::Check(absl::string_view authorization, Role needed) const {
  ASSIGN_OR_RETURN(const MarketScope markets, CheckToken(authorization, needed));
  if (!markets.limited()) return absl::OkStatus();
  return absl::PermissionDeniedError("this shows every market, and the token opens only some");
}

absl::Status Access::Check(const Caller& caller, Role needed) const {
  if (authorities_changed_ && authorities_.IsRevoked(caller.certificates()))
    return absl::UnauthenticatedError("the server no longer trusts this certificate's authority");
  return tokens_ ? CheckToken(caller.authorization(), needed).status() : absl::OkStatus();
}

absl::StatusOr<MarketScope> Access::MarketsOf(const Caller& caller) const {
  return limits_markets_ ? CheckToken(caller.authorization(), Role::kRead) : MarketScope();
}

absl::Status Access::CheckMarket(const Caller& caller, absl::string_view market) const {
  ASSIGN_OR_RETURN(const MarketScope markets, MarketsOf(caller));
  return markets.Check(market);
}

void Access::Replace(const std::optional<Tokens>& tokens, const std::string& authorities) {
  std::vector<std::pair<std::shared_ptr<const CallHandle>, absl::Status>> expired;
  {
    const std::lock_guard lock(passes_mutex_);
    expired.reserve(passes_.size());
    if (tokens_) {
      const std::lock_guard alone(tokens_mutex_);
      // Never unset: a call may have been admitted with a limited token that is now gone.
      limits_markets_ = limits_markets_ || tokens->limit_markets();
      *tokens_ = *tokens;
    }
    if (authorities_.Replace(authorities)) authorities_changed_ = true;
    for (Pass* pass : passes_) {
      if (pass->Expires()) expired.emplace_back(pass->handle_, pass->status());
    }
  }
  for (const auto& [call, reason] : expired) call->End(reason);
}

}  // namespace matcher::server
