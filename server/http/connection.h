// One client's connection: its requests in turn, their responses, and the time allowed for each.
#pragma once

#include <atomic>
#include <boost/asio/steady_timer.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>
#include <cstdint>
#include <functional>
#include <limits>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "server/http/http_server.h"
#include "server/http/stream.h"
#include "server/http/workers.h"

namespace matcher::server::http {

// What a server's connections share.
struct Site {
  Workers workers;
  const HttpServer::Handler handler;
  const bool local_hosts_only;
  std::atomic<bool> draining = false;
  std::atomic<size_t> open = 0;
  std::atomic<size_t> shared_input = 0;  // Bytes.
};

// Thread-safe. It lives while a wait for its socket, a task or an exchange refers to it.
class Connection : public std::enable_shared_from_this<Connection> {
 public:
  static constexpr double kNever = std::numeric_limits<double>::infinity();

  Connection(Site& site, Stream::Socket socket, SSL_CTX* tls);
  ~Connection() { Abort(); }

  // None of these throws.
  void Start();
  // Enforces the time limits and the site's draining, so call it often.
  void Check();
  void Close();
  // Since when it has had no request to answer, or kNever.
  double idle_since() const { return idle_since_; }

 private:
  class Exchange;
  enum class Phase : uint8_t { kHead, kExchange, kLingering, kClosed };
  enum class Response : uint8_t { kNone, kPartial, kWhole };
  // Who takes a step: a worker between tasks, a task as the last thing that it does, or anyone.
  enum class Thread : uint8_t { kWorker, kEndingTask, kAny };

  struct BodyRead {
    std::function<absl::Status(size_t)> admit;
    absl::StatusOr<std::string> result;
  };
  // The request in hand.
  struct Request {
    boost::beast::http::request_parser<boost::beast::http::string_body> parser;
    std::function<void(uint64_t, boost::beast::string_view, boost::system::error_code&)> on_chunk;
    size_t head_bytes = 0;
    size_t head_lines = 0;
    bool head_only = false;
    bool old_version = false;
    bool keep_alive = false;
    bool expects_continue = false;
    uint64_t body_bytes = 0;
    uint64_t admitted_bytes = 0;
    std::shared_ptr<BodyRead> read;
    Response response = Response::kNone;
    std::shared_ptr<bool> written;
    Tasks on_read, on_written, on_close, on_timeout;
    std::optional<boost::asio::steady_timer> timer;
  };

  // Runs `change` under the lock, does all that has become possible, and then, with the lock
  // released, starts the callbacks that are due. If anything throws, it closes the connection.
  template <typename Change>
  void Step(Thread thread, Change change);
  // One task, which closes the connection if it throws.
  template <typename Work>
  Tasks TaskOf(Work work);
  void Schedule(Tasks& tasks) { due_.splice(due_.end(), tasks); }
  void Drop(Tasks& tasks) { dropped_.splice(dropped_.end(), tasks); }

  // The rest need the lock. Receive, ParseHead, ParseBody and Send say whether they made progress.
  void Advance();
  bool WantsInput() const;
  // Declares how much input it holds. False if the site has no room for that.
  bool Hold(size_t bytes);
  bool Receive();
  size_t Parse(boost::system::error_code& error);
  bool ParseHead();
  void Begin();
  bool ParseBody();
  void EndRead(const absl::Status& status);
  void Refuse(HttpResponse response);
  void QueueHead(const HttpResponse& response, std::string framing);
  void QueueResponse(HttpResponse response);
  void QueuePart(std::string_view content_type, Pieces pieces, bool last);
  void Queue(std::shared_ptr<const std::string> piece);
  bool Send();
  void DropAlarms();
  void Finish();
  void Enter(Phase phase, double seconds);
  void Linger();
  void Expire();
  void Await(Stream::Socket::wait_type what, bool& waiting);
  void Abort();

  Site& site_;
  std::atomic<double> idle_since_ = kNever;
  std::mutex mutex_;
  Stream stream_;
  Phase phase_ = Phase::kHead;
  uint64_t serial_ = 0;  // Of the request in hand, or else of the next.
  std::unique_ptr<Request> request_;
  std::shared_ptr<const std::string> certificates_;

  std::string input_;
  size_t parsed_ = 0;  // Bytes at the front of `input_`.
  size_t shared_input_ = 0;
  bool readable_ = false;
  bool input_ended_ = false;
  bool paused_ = false;  // Nothing is parsed while the handler or `admit` runs.
  bool head_begun_ = false;
  double read_deadline_ = kNever;

  Pieces output_;
  size_t sent_pieces_ = 0;
  size_t sent_bytes_ = 0;  // Of the next piece.
  double write_deadline_ = kNever;

  bool awaiting_read_ = false;
  bool awaiting_write_ = false;
  Tasks due_;
  Tasks dropped_;  // To be destroyed without the lock, as one may hold the exchange.
};

}  // namespace matcher::server::http
