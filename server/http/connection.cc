#include "server/http/connection.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <exception>
#include <utility>

#include "absl/strings/str_cat.h"
#include "server/base/scheduler.h"
#include "server/http/messages.h"

namespace matcher::server::http {
namespace {

// The most that a request's headers, a chunk's header or the trailers may take.
constexpr size_t kMaxHeadBytes = 16 << 10;
// A parsed header takes about 100 bytes, however short it is.
constexpr size_t kMaxHeadLines = 128;
// Each connection may hold this much input that no handler has taken, and all of them together
// this much more. One that would go beyond that is closed.
constexpr size_t kOwnInputBytes = 2 << 10;
constexpr size_t kSharedInputBytes = 32 << 20;
constexpr double kHeadSeconds = 10;  // And as long again for a TLS handshake.
// Longer than nginx keeps an idle connection, so that it never uses one that we are closing.
constexpr double kIdleSeconds = 75;
// A body, in either direction, may fall this far behind this rate.
constexpr double kLagSeconds = 20;
constexpr double kLeastBytesPerSecond = 4096;
// Closing a socket with unread input resets it, and the client may then lose the response. So the
// rest of a request is read and dropped, for this long at most and while it keeps coming.
constexpr double kLingerSeconds = 30;
constexpr double kQuietLingerSeconds = 2;

// Made beforehand, as they are needed when memory has run out.
const absl::Status kGone = absl::CancelledError("the connection has closed");
const absl::Status kNoBodyLeft = absl::CancelledError("the request's body can no longer be read");

void Credit(double& deadline, size_t bytes) {
  deadline = std::min(SteadyTime() + kLagSeconds,
                      deadline + static_cast<double>(bytes) / kLeastBytesPerSecond);
}

std::shared_ptr<const std::string> Piece(std::string text) {
  return std::make_shared<const std::string>(std::move(text));
}

}  // namespace

template <typename Change>
void Connection::Step(Thread thread, Change change) {
  Tasks due;
  Tasks dropped;
  {
    const std::lock_guard lock(mutex_);
    try {
      change();
      Advance();
    } catch (const std::exception&) {
      Abort();
    }
    due.swap(due_);
    dropped.swap(dropped_);
  }
  if (thread == Thread::kWorker) return site_.workers.Run(std::move(due));
  if (thread == Thread::kEndingTask) return Workers::RunNext(std::move(due));
  site_.workers.Post(std::move(due));
}

template <typename Work>
Tasks Connection::TaskOf(Work work) {
  Tasks task;
  task.emplace_back([self = shared_from_this(), work = std::move(work)]() mutable {
    try {
      work();
    } catch (const std::exception&) {
      self->Close();
    }
  });
  return task;
}

// The handler's side of one request, which may outlive that request.
class Connection::Exchange final : public HttpExchange {
 public:
  Exchange(Connection& connection, RequestHead head)
      : connection_(connection.shared_from_this()),
        serial_(connection.serial_),
        head_(std::move(head)),
        certificates_(connection.certificates_) {}
  ~Exchange() override {
    if (!handed_over_) return;
    With([&](Request* request) {
      if (request != nullptr && request->response != Response::kWhole) connection_->Abort();
    });
  }

  // Until then it may be destroyed under the connection's lock.
  void HandOver() { handed_over_ = true; }

  std::string_view method() const override { return MethodOf(head_); }
  std::string_view path() const override { return PathOf(head_); }
  std::string_view Header(std::string_view name) const override { return HeaderOf(head_, name); }
  std::string Parameter(std::string_view name) const override { return ParameterOf(head_, name); }
  std::string certificates() const override { return *certificates_; }

  void ReadBody(std::function<absl::Status(size_t)> admit,
                std::function<void(absl::StatusOr<std::string>)> done) override {
    const auto read = std::make_shared<BodyRead>(BodyRead{std::move(admit), kNoBodyLeft});
    Tasks task =
        connection_->TaskOf([read, done = std::move(done)] { done(std::move(read->result)); });
    With([&](Request* request) {
      if (request == nullptr || request->response == Response::kWhole ||
          std::exchange(body_asked_for_, true))
        return connection_->Schedule(task);
      request->read = read;
      request->on_read.swap(task);
      connection_->read_deadline_ = SteadyTime() + kLagSeconds;
    });
  }

  void Respond(HttpResponse response) override {
    With([&](Request* request) {
      if (request != nullptr && request->response == Response::kNone)
        connection_->QueueResponse(std::move(response));
    });
  }

  void Write(std::string_view content_type, Pieces pieces, bool last,
             std::function<void(bool)> done) override {
    const auto written = std::make_shared<bool>(false);
    Tasks task = connection_->TaskOf([written, done = std::move(done)] { done(*written); });
    With([&](Request* request) {
      if (request == nullptr || request->response == Response::kWhole ||
          !request->on_written.empty())
        return connection_->Schedule(task);
      request->written = written;
      request->on_written.swap(task);
      connection_->QueuePart(content_type, std::move(pieces), last);
    });
  }

  void Close() override {
    With([&](Request* request) {
      if (request != nullptr) connection_->Abort();
    });
  }

  void OnClose(std::function<void()> callback) override {
    Tasks task = connection_->TaskOf(std::move(callback));
    With([&](Request* request) {
      if (request != nullptr) {
        if (request->response != Response::kWhole) request->on_close.swap(task);
      } else if (serial_ == connection_->serial_) {
        connection_->Schedule(task);
      }
    });
  }

  void OnTimeout(double seconds, std::function<void()> callback) override {
    constexpr double kLongest = 1e9;  // More would overflow the clock.
    Tasks task = connection_->TaskOf(std::move(callback));
    With([&](Request* request) {
      if (request == nullptr || request->response == Response::kWhole) return;
      request->on_timeout.swap(task);
      request->timer.emplace(
          connection_->site_.workers.io(),
          std::chrono::ceil<std::chrono::nanoseconds>(
              std::chrono::duration<double>(std::clamp(seconds, 0.0, kLongest))));
      request->timer->async_wait(
          [self = connection_, serial = serial_](const boost::system::error_code& cancelled) {
            if (cancelled) return;
            self->Step(Thread::kWorker, [&] {
              if (self->request_ && self->serial_ == serial)
                self->Schedule(self->request_->on_timeout);
            });
          });
    });
  }

  void Post(std::function<void()> work) override {
    connection_->site_.workers.Post(connection_->TaskOf(std::move(work)));
  }

 private:
  // `change` gets null if the response has been sent or the connection has closed.
  template <typename Change>
  void With(Change change) {
    // Dropping a callback may destroy this exchange.
    const std::shared_ptr<Connection> connection = connection_;
    connection->Step(Thread::kAny, [&] {
      change(serial_ == connection->serial_ ? connection->request_.get() : nullptr);
    });
  }

  const std::shared_ptr<Connection> connection_;
  const uint64_t serial_;
  const RequestHead head_;
  const std::shared_ptr<const std::string> certificates_;
  bool handed_over_ = false;
  bool body_asked_for_ = false;
};

Connection::Connection(Site& site, Stream::Socket socket, SSL_CTX* tls)
    : site_(site), stream_(std::move(socket), tls) {
  ++site_.open;
  Enter(Phase::kHead, stream_.handshaking() ? kHeadSeconds : kIdleSeconds);
}

void Connection::Start() {
  Step(Thread::kAny, [] {});
}

void Connection::Check() {
  Step(Thread::kAny, [&] {
    const double now = SteadyTime();
    const bool ending = site_.draining && phase_ == Phase::kHead && !head_begun_;
    if (now >= read_deadline_ || now >= write_deadline_ || ending) {
      // The delay may be ours, if every thread has been busy.
      readable_ = true;
      Advance();
      if (site_.draining && phase_ == Phase::kHead && !head_begun_) return Abort();
      Expire();
    }
    if (phase_ == Phase::kExchange && !input_ended_ && !WantsInput() && !request_->read &&
        !request_->on_close.empty() && stream_.HungUp())
      Abort();
  });
}

void Connection::Close() {
  Step(Thread::kAny, [&] { Abort(); });
}

void Connection::Advance() {
  while (phase_ != Phase::kClosed && (Send() || ParseHead() || ParseBody() || Receive())) {
  }
  if (input_ended_ && phase_ == Phase::kExchange) {
    // A client that has closed only its own half may still want a response, but not a stream.
    if (request_->response == Response::kPartial) return Abort();
    if (request_->response == Response::kNone) Schedule(request_->on_close);
  } else if (input_ended_ && (!paused_ || phase_ == Phase::kLingering)) {
    Abort();
  }
  if (phase_ == Phase::kClosed) return;
  if (parsed_ == input_.size()) {
    std::string().swap(input_);
    parsed_ = 0;
  }
  if (!Hold(input_.size() + (head_begun_ ? request_->head_bytes : 0))) return Abort();
  if (WantsInput()) Await(Stream::Socket::wait_read, awaiting_read_);
  if (!output_.empty() || (WantsInput() && stream_.read_needs_room()))
    Await(Stream::Socket::wait_write, awaiting_write_);
}

bool Connection::Hold(size_t bytes) {
  const size_t share = std::max(bytes, kOwnInputBytes) - kOwnInputBytes;
  const size_t before = std::exchange(shared_input_, share);
  return share == before || (site_.shared_input += share - before) <= kSharedInputBytes ||
         share < before;
}

void Connection::Await(Stream::Socket::wait_type what, bool& waiting) {
  if (std::exchange(waiting, true)) return;
  stream_.socket().async_wait(
      what, [this, self = shared_from_this(), &waiting](const boost::system::error_code& error) {
        Step(Thread::kWorker, [&] {
          waiting = false;
          readable_ = true;
          if (error) Abort();
        });
      });
}

bool Connection::WantsInput() const {
  return !input_ended_ && input_.size() - parsed_ <= kMaxHeadBytes;
}

bool Connection::Receive() {
  if (!readable_ || !WantsInput()) return false;
  std::array<char, 32 << 10> buffer;
  const bool handshaking = stream_.handshaking();
  const auto [outcome, bytes] = stream_.Read(buffer);
  // One read a turn is fair to other connections, and saves the read that would find nothing.
  readable_ = bytes > 0 && stream_.buffered();
  switch (outcome) {
    case Stream::Outcome::kOk:
      break;
    case Stream::Outcome::kEnd:
      input_ended_ = true;
      return true;
    case Stream::Outcome::kBroken:
      Abort();
      return true;
    case Stream::Outcome::kBadTls:
      Linger();
      return true;
    case Stream::Outcome::kNotTls:
      Refuse(Refusal(400, "This port needs TLS. Use https://."));
      return true;
  }
  if (handshaking && !stream_.handshaking()) Enter(Phase::kHead, kIdleSeconds);
  if (bytes == 0) return false;
  if (phase_ == Phase::kLingering) {
    read_deadline_ = std::min(SteadyTime() + kQuietLingerSeconds, idle_since_ + kLingerSeconds);
  } else if (!request_ || request_->response != Response::kWhole || request_->keep_alive) {
    input_.erase(0, std::exchange(parsed_, 0));
    input_.append(buffer.data(), bytes);
    if (request_ && request_->read) Credit(read_deadline_, bytes);
  }
  return true;
}

size_t Connection::Parse(boost::system::error_code& error) {
  const size_t used = request_->parser.put(boost::asio::buffer(input_) + parsed_, error);
  parsed_ += used;
  if (error == boost::beast::http::error::need_more) {
    error = {};
    if (input_.size() - parsed_ > kMaxHeadBytes) error = boost::beast::http::error::header_limit;
  }
  return used;
}

bool Connection::ParseHead() {
  if (phase_ != Phase::kHead || paused_ || parsed_ == input_.size()) return false;
  if (!request_) {
    // Some clients end a body with a needless line break.
    parsed_ = std::min(input_.find_first_not_of("\r\n", parsed_), input_.size());
    if (parsed_ == input_.size()) return false;
    request_ = std::make_unique<Request>();
    request_->parser.header_limit(kMaxHeadBytes);
    request_->parser.body_limit(std::numeric_limits<size_t>::max());
    head_begun_ = true;
    read_deadline_ = SteadyTime() + kHeadSeconds;
  }
  boost::system::error_code error;
  const size_t used = Parse(error);
  request_->head_bytes += used;
  request_->head_lines += std::count(&input_[parsed_ - used], &input_[parsed_], '\n');
  if (request_->head_bytes > kMaxHeadBytes || request_->head_lines > kMaxHeadLines)
    error = boost::beast::http::error::header_limit;
  if (error) {
    Refuse(RefusalOfBytes(error, std::string_view(input_).substr(parsed_)));
  } else if (request_->parser.is_header_done()) {
    Begin();
  }
  return phase_ != Phase::kHead;
}

void Connection::Begin() {
  Request& request = *request_;
  RequestHead& head = request.parser.get().base();
  request.head_only = head.method() == boost::beast::http::verb::head;
  if (std::optional<HttpResponse> refusal = RefusalOf(head, site_.local_hosts_only))
    return Refuse(*std::move(refusal));
  Enter(Phase::kExchange, kNever);
  request.old_version = head.version() < 11;
  request.keep_alive = request.parser.keep_alive();
  request.expects_continue =
      !request.old_version &&
      boost::beast::iequals(head[boost::beast::http::field::expect], "100-continue");
  request.body_bytes = request.parser.content_length().value_or(0);
  request.on_chunk = [&request](uint64_t bytes, auto, auto&) { request.body_bytes += bytes; };
  request.parser.on_chunk_header(request.on_chunk);
  if (!certificates_) certificates_ = Piece(stream_.Certificates());
  Tasks task =
      TaskOf([this, exchange = std::make_shared<Exchange>(*this, std::move(head))]() mutable {
        exchange->HandOver();
        site_.handler(std::move(exchange));
        Step(Thread::kEndingTask, [&] { paused_ = false; });
      });
  paused_ = true;
  Schedule(task);
}

bool Connection::ParseBody() {
  if (phase_ != Phase::kExchange || paused_ || !request_->read) return false;
  Request& request = *request_;
  if (request.body_bytes > request.admitted_bytes) {
    Tasks task = TaskOf([this, read = request.read, bytes = request.body_bytes] {
      const absl::Status status = read->admit(bytes);
      Step(Thread::kEndingTask, [&] {
        paused_ = false;
        if (!request_ || request_->read != read) return;
        request_->admitted_bytes = bytes;
        if (!status.ok()) EndRead(status);
      });
    });
    paused_ = true;
    Schedule(task);
    return false;
  }
  if (request.parser.is_done()) {
    EndRead(absl::OkStatus());
    return true;
  }
  if (std::exchange(request.expects_continue, false) && request.response == Response::kNone) {
    Queue(Piece("HTTP/1.1 100 Continue\r\n\r\n"));
    return true;
  }
  boost::system::error_code error;
  const size_t used = parsed_ < input_.size() ? Parse(error) : 0;
  if (error) {
    EndRead(absl::InvalidArgumentError("the request's body is malformed: " + error.message()));
  } else if (used == 0 && input_ended_) {
    EndRead(absl::InvalidArgumentError("the request's body ends early"));
  }
  return used > 0;
}

void Connection::EndRead(const absl::Status& status) {
  Request& request = *request_;
  if (!request.read) return;
  std::string body = std::move(request.parser.get().body());
  request.parser.get().clear();  // Any trailers.
  if (status.ok()) {
    request.read->result = std::move(body);
  } else {
    request.read->result = status;
    request.keep_alive = false;
  }
  request.read.reset();
  read_deadline_ = kNever;
  Schedule(request.on_read);
}

void Connection::Refuse(HttpResponse response) {
  if (!request_) request_ = std::make_unique<Request>();
  Enter(Phase::kExchange, kNever);
  QueueResponse(std::move(response));
}

void Connection::QueueHead(const HttpResponse& response, std::string framing) {
  Request& request = *request_;
  if (!request.parser.is_done() || site_.draining) request.keep_alive = false;
  if (!request.keep_alive) {
    framing += "Connection: close\r\n";
  } else if (request.old_version) {
    framing += "Connection: keep-alive\r\n";
  }
  Queue(Piece(HeadOf(response, framing)));
}

void Connection::QueueResponse(HttpResponse response) {
  Request& request = *request_;
  request.response = Response::kWhole;
  EndRead(kNoBodyLeft);
  DropAlarms();
  // A small body that nobody wants need not cost the client its connection.
  if (boost::system::error_code error; request.keep_alive && !request.parser.is_done() &&
                                       !request.parser.chunked() &&
                                       request.body_bytes <= input_.size() - parsed_)
    Parse(error);
  QueueHead(response, absl::StrCat("Content-Length: ", response.body.size(), "\r\n"));
  if (!request.head_only) Queue(Piece(std::move(response.body)));
}

void Connection::QueuePart(std::string_view content_type, Pieces pieces, bool last) {
  Request& request = *request_;
  if (request.response == Response::kNone) {
    if (request.old_version) request.keep_alive = false;
    // Without the last header, nginx would hold a stream's parts back.
    QueueHead({.content_type = std::string(content_type)},
              absl::StrCat(request.old_version ? "" : "Transfer-Encoding: chunked\r\n",
                           "X-Accel-Buffering: no\r\n"));
  }
  request.response = last ? Response::kWhole : Response::kPartial;
  if (last) EndRead(kNoBodyLeft);
  if (request.head_only) return;
  size_t bytes = 0;
  for (const auto& piece : pieces) bytes += piece->size();
  const bool chunk = bytes > 0 && !request.old_version;
  if (chunk) Queue(Piece(absl::StrCat(absl::Hex(bytes), "\r\n")));
  for (auto& piece : pieces) Queue(std::move(piece));
  if (chunk) Queue(Piece("\r\n"));
  if (last && !request.old_version) Queue(Piece("0\r\n\r\n"));
}

void Connection::Queue(std::shared_ptr<const std::string> piece) {
  if (piece->empty()) return;
  if (output_.empty()) write_deadline_ = SteadyTime() + kLagSeconds;
  output_.push_back(std::move(piece));
}

bool Connection::Send() {
  if (phase_ != Phase::kExchange) return false;
  while (sent_pieces_ < output_.size()) {
    const auto [outcome, bytes] =
        stream_.Write(std::span(output_).subspan(sent_pieces_), sent_bytes_);
    if (outcome != Stream::Outcome::kOk) {
      Abort();
      return true;
    }
    if (bytes == 0) return false;
    Credit(write_deadline_, bytes);
    sent_bytes_ += bytes;
    while (sent_pieces_ < output_.size() && sent_bytes_ >= output_[sent_pieces_]->size())
      sent_bytes_ -= output_[sent_pieces_++]->size();
  }
  Pieces().swap(output_);
  sent_pieces_ = 0;
  write_deadline_ = kNever;
  if (!request_->on_written.empty()) *request_->written = true;
  Schedule(request_->on_written);
  if (request_->response != Response::kWhole) return false;
  Finish();
  return true;
}

void Connection::DropAlarms() {
  Drop(request_->on_close);
  Drop(request_->on_timeout);
  request_->timer.reset();
}

void Connection::Finish() {
  DropAlarms();
  const bool keep_alive = request_->keep_alive && !site_.draining;
  const bool all_read = request_->parser.is_done() && parsed_ == input_.size();
  request_.reset();
  ++serial_;
  if (keep_alive) return Enter(Phase::kHead, kIdleSeconds);
  Linger();
  if (all_read && site_.draining) Abort();
}

void Connection::Enter(Phase phase, double seconds) {
  const double now = SteadyTime();
  phase_ = phase;
  head_begun_ = false;
  read_deadline_ = now + seconds;
  idle_since_ = phase == Phase::kHead || phase == Phase::kLingering ? now : kNever;
}

void Connection::Linger() {
  stream_.Shutdown();
  parsed_ = input_.size();
  Enter(Phase::kLingering, kQuietLingerSeconds);
}

void Connection::Expire() {
  const double now = SteadyTime();
  if (now >= write_deadline_) return Abort();
  if (now < read_deadline_ || paused_) return;
  if (phase_ == Phase::kExchange)
    return EndRead(absl::DeadlineExceededError("the request's body came too slowly"));
  if (head_begun_) return Refuse(Refusal(408, "The request's headers came too slowly."));
  Abort();
}

void Connection::Abort() {
  if (phase_ == Phase::kClosed) return;
  Enter(Phase::kClosed, kNever);
  write_deadline_ = kNever;
  stream_.Close();
  --site_.open;
  Hold(0);
  std::string().swap(input_);
  Pieces().swap(output_);
  if (!request_) return;
  EndRead(kGone);
  Schedule(request_->on_written);
  Schedule(request_->on_close);
  DropAlarms();
  request_.reset();
}

}  // namespace matcher::server::http
