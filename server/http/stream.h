// A socket that never blocks, with or without TLS. Asio's own TLS stream would hold 70 KB of
// buffers for every quiet watch.
#pragma once

#include <openssl/ssl.h>

#include <boost/asio/posix/stream_descriptor.hpp>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/security/exposure.h"

namespace matcher::server::http {

using Pieces = std::vector<std::shared_ptr<const std::string>>;

// Null if `tls` has no certificate.
absl::StatusOr<std::shared_ptr<SSL_CTX>> MakeTlsContext(const Tls& tls);

// Not thread-safe.
class Stream {
 public:
  using Socket = boost::asio::posix::stream_descriptor;
  enum class Outcome : uint8_t {
    kOk,  // Perhaps with no bytes, if the socket is not ready.
    kEnd,
    kBroken,
    // After these two, the stream is a plain one.
    kBadTls,
    kNotTls
  };
  struct Result {
    Outcome outcome = Outcome::kOk;
    size_t bytes = 0;
  };

  Stream(Socket socket, SSL_CTX* tls);

  Socket& socket() { return socket_; }
  bool handshaking() const;
  // Whether a Read may give more without the socket's becoming readable.
  bool buffered() const;
  // Whether the last Read waits for the socket to become writable.
  bool read_needs_room() const { return read_needs_room_; }
  // Whether the client has closed its end, even behind bytes that are still unread.
  bool HungUp();
  std::string Certificates() const;

  Result Read(std::span<char> buffer);
  // Skips `offset` bytes of the first piece. After a Write of no bytes, the next must begin with
  // the same ones.
  Result Write(std::span<const Pieces::value_type> pieces, size_t offset);
  // Ends the output. What is read afterwards is only good for dropping.
  void Shutdown();
  void Close();

 private:
  Result TlsResult(int returned);

  Socket socket_;
  std::unique_ptr<SSL, void (*)(SSL*)> tls_{nullptr, SSL_free};
  bool read_needs_room_ = false;
};

}  // namespace matcher::server::http
