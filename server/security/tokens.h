// Who may do what: bearer tokens and their roles.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace matcher {

// Each role includes the rights of those before it.
enum class Role : uint8_t { kMetrics, kRead, kWrite, kAdmin };

// The metadata that carries a token, and what its value starts with.
inline constexpr char kAuthorizationKey[] = "authorization";
inline constexpr char kBearer[] = "Bearer ";

// Whether gRPC can carry it as a token.
bool IsTokenText(absl::string_view text);

// The markets that a token opens: by default, all. It is cheap to copy.
class MarketScope {
 public:
  MarketScope() = default;
  // A name that ends in * stands for all that start with the rest of it.
  explicit MarketScope(std::vector<std::string> names);

  bool limited() const { return names_ != nullptr; }
  bool Has(absl::string_view market) const;
  // The same, as PERMISSION_DENIED. That does not tell whether the market exists.
  absl::Status Check(absl::string_view market) const;

 private:
  std::shared_ptr<const std::vector<std::string>> names_;
};

// No error shows a token, or any part of a line that may hold one.
class Tokens {
 public:
  // Lines of ROLE TOKEN [MARKET...]. Blank lines and those that start with # are skipped.
  static absl::StatusOr<Tokens> Parse(absl::string_view text);

  // UNAUTHENTICATED or PERMISSION_DENIED, unless `authorization` has a token of at least that role.
  // Its time does not depend on how much of a token is right.
  absl::StatusOr<MarketScope> Check(absl::string_view authorization, Role needed) const;

  // Whether none of them may call the API.
  bool only_for_metrics() const;
  // Whether any of them is limited to some markets.
  bool limit_markets() const;

 private:
  using Digest = std::array<unsigned char, 32>;
  struct Grant {
    Digest digest;
    Role role;
    MarketScope markets;
  };

  Tokens() = default;
  static Digest DigestOf(absl::string_view token);
  const Grant* Find(absl::string_view token) const;
  absl::Status AddLine(absl::string_view line);

  std::vector<Grant> grants_;
};

}  // namespace matcher
