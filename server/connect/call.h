#pragma once

#include <chrono>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>

#include "server/connect/wire.h"
#include "server/http/http_server.h"
#include "server/rpc/dispatcher.h"

namespace matcher::server {

// One call in the Connect protocol. Each kind of method has a subclass. Thread-safe.
class ConnectCall : public Caller, public std::enable_shared_from_this<ConnectCall> {
 public:
  using Method = Methods::Method;
  struct Parts {
    std::shared_ptr<HttpExchange> exchange;
    Dispatcher& dispatcher;  // It must outlive the call.
    const Method& method;
    Codec codec;
  };

  // The content type of both its request and its response.
  static const char* ContentType(const Method& method, Codec codec);

  explicit ConnectCall(Parts parts)
      : exchange_(std::move(parts.exchange)),
        dispatcher_(parts.dispatcher),
        method_(parts.method),
        codec_(parts.codec) {}

  // Checks the headers and the caller, reads the body, and calls Serve.
  void Start();

  bool forwarded() const final { return false; }
  absl::string_view authorization() const final;
  std::string certificates() const final { return exchange_->certificates(); }
  std::unique_ptr<grpc::ClientContext> NewPeerContext() const final;
  std::shared_ptr<const CallHandle> NewHandle() const final;

 protected:
  HttpExchange& exchange() const { return *exchange_; }
  Dispatcher& dispatcher() const { return dispatcher_; }
  const Method& method() const { return method_; }
  Codec codec() const { return codec_; }
  bool streams() const { return Streams(method_); }

  // Takes the next request off the body, in its binary form.
  absl::Status TakeRequest(grpc::ByteBuffer& request);
  // The same, for a call that has only one.
  absl::Status TakeOnlyRequest(grpc::ByteBuffer& request);
  bool has_request() const { return !unread_.empty(); }

  // Ends the response, with the reason of an Abort if there was one.
  void Finish(const absl::Status& status) noexcept;
  // Only the first reason counts.
  void Abort(const absl::Status& reason);
  absl::Status aborted() const;

 private:
  class Handle;

  static bool Streams(const Method& method) {
    return method.kind == Methods::Kind::kItems || method.kind == Methods::Kind::kWatch;
  }
  // After OK, it has finished the call or will. After an error, the caller finishes it.
  virtual absl::Status Serve() = 0;
  virtual void OnAbort(const absl::Status& reason) = 0;

  absl::Status ReadHeaders();
  absl::Status Admit(size_t bytes);
  void Try(absl::FunctionRef<absl::Status()> step);

  const std::shared_ptr<HttpExchange> exchange_;
  Dispatcher& dispatcher_;
  const Method& method_;
  const Codec codec_;
  bool gzip_ = false;
  std::optional<std::chrono::system_clock::time_point> deadline_;
  RequestBudget::Share body_share_;
  std::string body_;
  std::string_view unread_;

  mutable std::mutex mutex_;
  absl::Status aborted_;
};

}  // namespace matcher::server
