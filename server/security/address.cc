#include "server/security/address.h"

#include <arpa/inet.h>
#include <netinet/in.h>

#include <cstdint>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "matcher/base/errors.h"

namespace matcher {

absl::StatusOr<Address> Address::Parse(const std::string& field, const std::string& text) {
  const size_t colon = text.rfind(':');
  uint32_t port = 0;
  if (colon == std::string::npos || colon == 0 ||
      !absl::SimpleAtoi(text.substr(colon + 1), &port) || port > UINT16_MAX) {
    return Invalid(field, " must be HOST:PORT with a port from 0 to 65535, not ", Quote(text));
  }
  return Address{text.substr(0, colon), static_cast<int>(port)};
}

bool Address::loopback() const {
  if (host.starts_with('[') && host.ends_with(']')) {
    in6_addr six{};
    return inet_pton(AF_INET6, host.substr(1, host.size() - 2).c_str(), &six) == 1 &&
           IN6_IS_ADDR_LOOPBACK(&six);
  }
  in_addr four{};
  if (inet_pton(AF_INET, host.c_str(), &four) == 1)
    return ntohl(four.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
  return absl::EqualsIgnoreCase(host, "localhost");
}

std::string Address::ToString() const { return absl::StrCat(host, ":", port); }

absl::Status CannotListen(const Address& address, const std::string& cause) {
  return absl::UnavailableError(
      absl::StrCat("cannot listen on ", Quote(address.ToString()), ": ", cause));
}

}  // namespace matcher
