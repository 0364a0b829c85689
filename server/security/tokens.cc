#include "server/security/tokens.h"

#include <algorithm>
#include <cstddef>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "openssl/crypto.h"
#include "openssl/sha.h"

namespace matcher {
namespace {

constexpr std::array<absl::string_view, 4> kRoleNames = {"metrics", "read", "write", "admin"};
constexpr size_t kMinTokenBytes = 16;
constexpr size_t kMaxTokenBytes = 1024;
constexpr size_t kMaxTokens = 1000;  // Each call is compared with all of them.

absl::string_view NameOf(Role role) { return kRoleNames[static_cast<size_t>(role)]; }

}  // namespace

bool IsTokenText(absl::string_view text) {
  return !text.empty() && text.size() <= kMaxTokenBytes &&
         std::ranges::all_of(text, absl::ascii_isgraph);
}

MarketScope::MarketScope(std::vector<std::string> names) {
  if (!names.empty() && std::ranges::count(names, "*") == 0)
    names_ = std::make_shared<const std::vector<std::string>>(std::move(names));
}

bool MarketScope::Has(absl::string_view market) const {
  return !limited() || std::ranges::any_of(*names_, [&](absl::string_view name) {
    return absl::ConsumeSuffix(&name, "*") ? absl::StartsWith(market, name) : market == name;
  });
}

absl::Status MarketScope::Check(absl::string_view market) const {
  if (Has(market)) return absl::OkStatus();
  return absl::PermissionDeniedError(
      absl::StrCat("the token does not open market ", Quote(market)));
}

absl::StatusOr<Tokens> Tokens::Parse(absl::string_view text) {
  Tokens tokens;
  int number = 0;
  for (absl::string_view line : absl::StrSplit(text, '\n')) {
    ++number;
    line = absl::StripAsciiWhitespace(line);
    if (line.empty() || line.front() == '#') continue;
    RETURN_IF_ERROR(At(absl::StrCat("line ", number), tokens.AddLine(line)));
  }
  if (tokens.grants_.empty()) return Invalid("it has no token; write lines of ROLE TOKEN");
  return tokens;
}

absl::Status Tokens::AddLine(absl::string_view line) {
  const std::vector<absl::string_view> words =
      absl::StrSplit(line, absl::ByAnyChar(" \t"), absl::SkipEmpty());
  if (words.size() < 2) return Invalid("expected at least two words, ROLE TOKEN [MARKET...]");
  const auto* const name = std::ranges::find(kRoleNames, words[0]);
  if (name == kRoleNames.end())
    return Invalid("the first word must be metrics, read, write or admin");
  const absl::string_view token = words[1];
  if (token.size() < kMinTokenBytes || !IsTokenText(token)) {
    return Invalid("a token must have ", kMinTokenBytes, " to ", kMaxTokenBytes,
                   " printable ASCII characters");
  }
  if (Find(token) != nullptr) return Invalid("an earlier line has the same token");
  if (grants_.size() == kMaxTokens) return Invalid("the limit is ", kMaxTokens, " tokens");
  const auto role = static_cast<Role>(name - kRoleNames.begin());
  std::vector<std::string> markets(words.begin() + 2, words.end());
  if (role == Role::kMetrics && !markets.empty())
    return Invalid("a metrics token sees every market, so it cannot name any");
  for (const std::string& market : markets) {
    if (market.front() == '#') return Invalid("a comment needs a line of its own");
    if (market.find('*') < market.size() - 1) return Invalid("a * may only end a market's name");
  }
  grants_.push_back({DigestOf(token), role, MarketScope(std::move(markets))});
  return absl::OkStatus();
}

// Digests are all of one length, so comparing them does not give away a token's.
Tokens::Digest Tokens::DigestOf(absl::string_view token) {
  Digest digest{};
  SHA256(reinterpret_cast<const unsigned char*>(token.data()), token.size(), digest.data());
  return digest;
}

const Tokens::Grant* Tokens::Find(absl::string_view token) const {
  const Digest digest = DigestOf(token);
  const Grant* found = nullptr;
  for (const Grant& grant : grants_) {
    if (CRYPTO_memcmp(grant.digest.data(), digest.data(), digest.size()) == 0) found = &grant;
  }
  return found;
}

absl::StatusOr<MarketScope> Tokens::Check(absl::string_view authorization, Role needed) const {
  const absl::string_view bearer = kBearer;
  if (!absl::StartsWithIgnoreCase(authorization, bearer)) {
    return absl::UnauthenticatedError(
        "the call has no token; send the header 'authorization: Bearer TOKEN'");
  }
  const Grant* grant = Find(authorization.substr(bearer.size()));
  if (grant == nullptr) return absl::UnauthenticatedError("the server does not know this token");
  if (grant->role >= needed) return grant->markets;
  return absl::PermissionDeniedError(absl::StrCat("the call needs the role ", NameOf(needed),
                                                  ", but the token has ", NameOf(grant->role)));
}

bool Tokens::limit_markets() const {
  return std::ranges::any_of(grants_, [](const Grant& grant) { return grant.markets.limited(); });
}

bool Tokens::only_for_metrics() const {
  return std::ranges::all_of(grants_,
                             [](const Grant& grant) { return grant.role == Role::kMetrics; });
}

}  // namespace matcher
