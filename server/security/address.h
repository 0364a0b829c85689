#pragma once

#include <string>

#include "absl/status/statusor.h"

namespace matcher {

struct Address {
  // INVALID_ARGUMENT, which names `field`, unless `text` is HOST:PORT.
  static absl::StatusOr<Address> Parse(const std::string& field, const std::string& text);

  // True for localhost, 127.0.0.0/8 and [::1]. It looks up no name.
  bool loopback() const;
  std::string ToString() const;

  std::string host;
  int port = 0;
};

// The UNAVAILABLE for an address that could not be opened.
absl::Status CannotListen(const Address& address,
                          const std::string& cause = "the server did not start");

}  // namespace matcher
