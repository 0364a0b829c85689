// Checks who calls: at the start of a call, and again whenever tokens or authorities change.
#pragma once

#include <atomic>
#include <list>
#include <mutex>
#include <optional>
#include <shared_mutex>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "grpcpp/server_context.h"
#include "server/security/authorities.h"
#include "server/security/tokens.h"

namespace matcher::server {

// The call's authorization header, or empty.
absl::string_view AuthorizationOf(const grpc::ServerContextBase& caller);

// Thread-safe.
class Access {
 public:
  // Held by a stream or watch, which is ended as soon as its caller loses access.
  class Pass {
   public:
    // Both must outlive it.
    Pass(Access& access, grpc::ServerContextBase& caller, Role needed);
    Pass(const Pass&) = delete;
    ~Pass();

    // Once this is an error, it stays one, and the call must do nothing more.
    absl::Status status() const { return refused_ ? refusal_ : absl::OkStatus(); }

   private:
    friend class Access;

    // True if the call was allowed until now, and is no longer.
    bool Expires();

    Access& access_;
    grpc::ServerContextBase& caller_;
    const Role needed_;
    absl::Status refusal_;  // Fixed once `refused_` is set.
    std::atomic<bool> refused_ = false;
    std::list<Pass*>::iterator place_;
  };

  // Without tokens, whoever has passed the handshake may do anything. `authorities` are those of
  // mutual TLS, if any.
  explicit Access(std::optional<Tokens> tokens, std::string authorities = "")
      : tokens_(std::move(tokens)), authorities_(std::move(authorities)) {}

  bool has_tokens() const { return tokens_.has_value(); }
  absl::Status Check(absl::string_view authorization, Role needed) const;
  absl::Status Check(const grpc::ServerContextBase& caller, Role needed) const;
  // If it was constructed without tokens, `tokens` is ignored.
  void Replace(const std::optional<Tokens>& tokens, const std::string& authorities = "");

 private:
  std::mutex passes_mutex_;  // Taken before `tokens_mutex_`.
  std::list<Pass*> passes_;
  mutable std::shared_mutex tokens_mutex_;
  std::optional<Tokens> tokens_;
  mutable Authorities authorities_;
  std::atomic<bool> authorities_changed_ = false;
};

}  // namespace matcher::server
