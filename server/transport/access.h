// Checks who calls: at the start of a call, and again whenever tokens or authorities change.
#pragma once

#include <atomic>
#include <list>
#include <memory>
#include <mutex>
#include <optional>
#include <shared_mutex>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "server/security/authorities.h"
#include "server/security/tokens.h"
#include "server/transport/caller.h"

namespace matcher::server {

// Thread-safe.
class Access {
 public:
  // Held by a stream or watch, which is ended as soon as its caller loses access.
  class Pass {
   public:
    // `access` and `caller` must outlive it.
    Pass(Access& access, const Caller& caller, Role needed, std::optional<std::string> market = {});
    Pass(const Pass&) = delete;
    ~Pass();

    // Once this is an error, it stays one, and the call must do nothing more.
    absl::Status status() const { return refused_ ? refusal_ : absl::OkStatus(); }
    const std::shared_ptr<const CallHandle>& handle() const { return handle_; }

   private:
    friend class Access;

    // True if the call was allowed until now, and is no longer.
    bool Expires();

    Access& access_;
    const Caller& caller_;
    const std::shared_ptr<const CallHandle> handle_;
    const Role needed_;
    const std::optional<std::string> market_;
    absl::Status refusal_;  // Fixed once `refused_` is set.
    std::atomic<bool> refused_ = false;
    std::list<Pass*>::iterator place_;
  };

  // Without tokens, whoever has passed the handshake may do anything. `authorities` are those of
  // mutual TLS, if any.
  explicit Access(std::optional<Tokens> tokens, std::string authorities = "")
      : tokens_(std::move(tokens)),
        limits_markets_(tokens_ && tokens_->limit_markets()),
        authorities_(std::move(authorities)) {}

  bool has_tokens() const { return tokens_.has_value(); }
  // For what shows every market, so a token that is limited to some is refused.
  absl::Status Check(absl::string_view authorization, Role needed) const;
  // Before a request is read, whichever market it names.
  absl::Status Check(const Caller& caller, Role needed) const;
  // The markets of a caller who has passed that check.
  absl::StatusOr<MarketScope> MarketsOf(const Caller& caller) const;
  absl::Status CheckMarket(const Caller& caller, absl::string_view market) const;
  // If it was constructed without tokens, `tokens` is ignored.
  void Replace(const std::optional<Tokens>& tokens, const std::string& authorities = "");

 private:
  absl::StatusOr<MarketScope> CheckToken(absl::string_view authorization, Role needed) const;

  std::mutex passes_mutex_;  // Taken before `tokens_mutex_`.
  std::list<Pass*> passes_;
  mutable std::shared_mutex tokens_mutex_;
  std::optional<Tokens> tokens_;
  std::atomic<bool> limits_markets_;
  mutable Authorities authorities_;
  std::atomic<bool> authorities_changed_ = false;
};

}  // namespace matcher::server
