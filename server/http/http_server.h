// An HTTP/1.1 server, for the API's port and the metrics port. It hides Boost.Beast, which is slow
// to compile.
#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "server/security/address.h"
#include "server/security/exposure.h"

namespace matcher::server {

struct HttpResponse {
  int status = 200;
  std::string content_type;
  std::string body;
  std::vector<std::pair<std::string, std::string>> headers;
};

// One request and its response. Thread-safe. No method blocks or calls a callback itself. Callbacks
// run on the server's threads, with no lock held, and may block; this exchange's other callbacks
// and writes go on meanwhile. Each `done` is called exactly once, even if the client has gone or
// the server is stopping. Dropping an exchange that has no whole response closes its connection,
// and so does a callback that runs out of memory. A method that takes a callback may throw
// bad_alloc, and has then done nothing.
class HttpExchange {
 public:
  virtual ~HttpExchange() = default;

  virtual std::string_view method() const = 0;
  virtual std::string_view path() const = 0;  // Without the query.
  // These two are empty if there is none.
  virtual std::string_view Header(std::string_view name) const = 0;
  virtual std::string Parameter(std::string_view name) const = 0;
  // Under mutual TLS, the client's certificate and then any intermediates, as PEM.
  virtual std::string certificates() const = 0;

  // No body is read unless this is called. `admit` hears the size that the body will reach before
  // memory is taken for it, and stops the read by giving an error, which `done` then gets. Other
  // errors are INVALID_ARGUMENT, DEADLINE_EXCEEDED (too slow) and CANCELLED. The read starts only
  // once the Handler has returned, and on its thread.
  virtual void ReadBody(std::function<absl::Status(size_t bytes)> admit,
                        std::function<void(absl::StatusOr<std::string>)> done) = 0;

  // Sends a whole response. Does nothing if a response has begun.
  virtual void Respond(HttpResponse response) = 0;
  // Sends the next part of a response of status 200, one part at a time. The first call sends the
  // headers, with this `content_type`, and the `last` ends the response.
  virtual void Write(std::string_view content_type,
                     std::vector<std::shared_ptr<const std::string>> pieces, bool last,
                     std::function<void(bool ok)> done) = 0;
  // Closes the connection, so that a read or a write in progress fails.
  virtual void Close() = 0;

  // Each of these takes one callback, which is dropped uncalled once the response has ended.
  // The first is called if the client goes, or the connection is closed. A client that has closed
  // only its own half still gets what Respond sends.
  virtual void OnClose(std::function<void()> callback) = 0;
  virtual void OnTimeout(double seconds, std::function<void()> callback) = 0;
  // Runs `work` on one of the server's threads.
  virtual void Post(std::function<void()> work) = 0;
};

class HttpServer {
 public:
  struct Options {
    Tls tls;
    // It starts a thread whenever all are busy in callbacks, up to this many.
    int max_threads = 4;
    // At this limit, or at three quarters of the process's file descriptors, the connection that
    // has been idle for longest makes room for a new one.
    size_t max_connections = 1024;
    // Set where being on this machine is all that admits a caller. A request whose Host could be a
    // web page's own domain, pointed at loopback, then gets a 403 that says why.
    bool local_hosts_only = false;
    std::function<void(const absl::Status&)> warn;
  };
  // Called once a request's headers are read.
  using Handler = std::function<void(std::shared_ptr<HttpExchange>)>;

  // UNAVAILABLE if it cannot listen.
  static absl::StatusOr<std::unique_ptr<HttpServer>> Start(const Address& address, Options options,
                                                           Handler handler);
  // Stops at once.
  virtual ~HttpServer() = default;

  virtual int port() const = 0;
  // Applies to new connections.
  virtual absl::Status ReplaceTls(const Tls& tls) = 0;
  // Closes the port and idle connections, and after at most `drain_seconds` the others. It returns
  // once every callback has run and every exchange has been dropped.
  virtual void Stop(double drain_seconds) = 0;
};

}  // namespace matcher::server
