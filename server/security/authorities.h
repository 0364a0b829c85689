// Tracks the current and former certificate authorities for clients.
#pragma once

#include <map>
#include <mutex>
#include <string>
#include <utility>

namespace matcher {

// A handshake is checked only once, and its connection may outlast the trust. All text is PEM.
// Thread-safe.
class Authorities {
 public:
  explicit Authorities(std::string trusted) : trusted_(std::move(trusted)) {}

  // Returns false if the authorities have not changed.
  bool Replace(const std::string& trusted);
  // Whether only authorities that are no longer trusted have signed it. `chain` is the certificate,
  // then any intermediates.
  bool IsRevoked(const std::string& chain);

 private:
  std::mutex mutex_;
  std::string trusted_;
  std::string earlier_;
  std::map<std::string, bool> verdicts_;
};

}  // namespace matcher
