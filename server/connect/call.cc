#include "server/connect/call.h"

#include <algorithm>
#include <cstdint>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "grpcpp/client_context.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/transport/buffers.h"
#include "server/transport/endings.h"

namespace matcher::server {
namespace {

// A body, what it is unpacked to, and its binary form may all be in memory at once.
constexpr size_t kBodyCopies = 3;
// The JSON parser keeps several more copies of a long string or number.
constexpr size_t kJsonCopies = 8;
// JSON takes more bytes than a watch's request does.
constexpr size_t kMaxWatchBodyBytes = 8 * kMaxWatchRequestBytes;

absl::Status TimedOut() {
  return absl::DeadlineExceededError("the call's Connect-Timeout-Ms has passed");
}

}  // namespace

class ConnectCall::Handle final : public CallHandle {
 public:
  explicit Handle(std::weak_ptr<ConnectCall> call) : call_(std::move(call)) {}

  void End(const absl::Status& reason) const override {
    if (const std::shared_ptr<ConnectCall> call = call_.lock()) call->Abort(reason);
  }

 private:
  const std::weak_ptr<ConnectCall> call_;
};

const char* ConnectCall::ContentType(const Method& method, Codec codec) {
  if (codec == Codec::kJson)
    return Streams(method) ? "application/connect+json" : "application/json";
  return Streams(method) ? "application/connect+proto" : "application/proto";
}

absl::string_view ConnectCall::authorization() const {
  const std::string_view header = exchange_->Header(kAuthorizationKey);
  return {header.data(), header.size()};
}

std::unique_ptr<grpc::ClientContext> ConnectCall::NewPeerContext() const {
  auto context = std::make_unique<grpc::ClientContext>();
  if (deadline_) context->set_deadline(*deadline_);
  return context;
}

std::shared_ptr<const CallHandle> ConnectCall::NewHandle() const {
  return std::make_shared<const Handle>(const_cast<ConnectCall*>(this)->weak_from_this());
}

void ConnectCall::Try(absl::FunctionRef<absl::Status()> step) {
  if (const absl::Status status = Dispatcher::Handle(method_, step); !status.ok()) Finish(status);
}

void ConnectCall::Start() {
  const auto take_body = [self = shared_from_this(), this](absl::StatusOr<std::string> body) {
    Try([&] {
      RETURN_IF_ERROR(aborted());
      ASSIGN_OR_RETURN(body_, std::move(body));
      unread_ = body_;
      // The token may have been revoked while the body came.
      RETURN_IF_ERROR(dispatcher_.parts().access.Check(*this, method_.role));
      return Serve();
    });
  };
  Try([&] {
    RETURN_IF_ERROR(dispatcher_.parts().access.Check(*this, method_.role));
    RETURN_IF_ERROR(ReadHeaders());
    exchange_->ReadBody([this](size_t bytes) { return Admit(bytes); }, take_body);
    return absl::OkStatus();
  });
}

absl::Status ConnectCall::ReadHeaders() {
  constexpr size_t kMostTimeoutDigits = 10;
  if (const std::string_view version = exchange_->Header("Connect-Protocol-Version");
      !version.empty() && version != "1")
    return Invalid("only the first Connect-Protocol-Version is spoken");
  const std::string encoding = absl::AsciiStrToLower(
      std::string(exchange_->Header(streams() ? "Connect-Content-Encoding" : "Content-Encoding")));
  gzip_ = encoding == "gzip";
  if (!gzip_ && !encoding.empty() && encoding != "identity")
    return absl::UnimplementedError(
        absl::StrCat("the encoding ", Quote(encoding), " is unknown; use gzip or identity"));
  const std::string timeout(exchange_->Header("Connect-Timeout-Ms"));
  if (timeout.empty()) return absl::OkStatus();
  int64_t milliseconds = 0;
  if (timeout.size() > kMostTimeoutDigits || !std::ranges::all_of(timeout, absl::ascii_isdigit) ||
      !absl::SimpleAtoi(timeout, &milliseconds))
    return Invalid("Connect-Timeout-Ms must be a whole number of up to ten digits, not ",
                   Quote(timeout));
  if (milliseconds == 0) return TimedOut();
  deadline_ = std::chrono::system_clock::now() + std::chrono::milliseconds(milliseconds);
  exchange_->OnTimeout(static_cast<double>(milliseconds) / 1000,
                       [handle = NewHandle()] { handle->End(TimedOut()); });
  return absl::OkStatus();
}

absl::Status ConnectCall::Admit(size_t bytes) {
  const bool watches =
      method_.kind == Methods::Kind::kWatch || method_.kind == Methods::Kind::kPoll;
  if (const size_t most = watches ? kMaxWatchBodyBytes : kMaxRequestBytes; bytes > most)
    return absl::ResourceExhaustedError(
        absl::StrCat("a body for ", method_.name, " may have at most ", most, " bytes"));
  return body_share_.GrowTo(dispatcher_.parts().requests,
                            (codec_ == Codec::kJson ? kJsonCopies : kBodyCopies) * bytes);
}

absl::Status ConnectCall::TakeRequest(grpc::ByteBuffer& request) {
  std::string message;
  bool compressed = gzip_;
  if (streams()) {
    ASSIGN_OR_RETURN(const Envelope envelope, TakeEnvelope(unread_));
    if (envelope.compressed && !gzip_)
      return Invalid("a compressed request needs Connect-Content-Encoding");
    message = envelope.message;
    compressed = envelope.compressed;
  } else {
    unread_ = {};
    message = std::move(body_);
  }
  if (compressed && !message.empty()) {
    grpc::ByteBuffer packed = ToBuffer(std::move(message));
    ASSIGN_OR_RETURN(message, Inflated(packed, [&](size_t bytes) { return Admit(bytes); }));
  }
  ASSIGN_OR_RETURN(message, Decode(codec_, method_.request, std::move(message)));
  ToBuffer(std::move(message)).Swap(&request);
  // Once the body is used up, the dispatcher's own share covers what is left of it.
  if (!has_request()) {
    std::string().swap(body_);
    body_share_ = {};
  }
  return absl::OkStatus();
}

absl::Status ConnectCall::TakeOnlyRequest(grpc::ByteBuffer& request) {
  RETURN_IF_ERROR(TakeRequest(request));
  return has_request() ? Invalid(method_.name, " takes only one request") : absl::OkStatus();
}

void ConnectCall::Finish(const absl::Status& status) noexcept {
  const absl::Status failure = CatchOutOfMemory([&] {
    absl::Status ending = aborted();
    ending.Update(status);
    if (streams()) {
      exchange_->Write(ContentType(method_, codec_),
                       {std::make_shared<const std::string>(EndOfStream(ending))}, /*last=*/true,
                       [](bool) {});
    } else if (!ending.ok()) {
      exchange_->Respond(ErrorResponse(ending));
    }
    return absl::OkStatus();
  });
  if (!failure.ok()) exchange_->Close();
}

void ConnectCall::Abort(const absl::Status& reason) {
  {
    const std::lock_guard lock(mutex_);
    if (!aborted_.ok()) return;
    aborted_ = reason;
  }
  OnAbort(reason);
}

absl::Status ConnectCall::aborted() const {
  const std::lock_guard lock(mutex_);
  return aborted_;
}

}  // namespace matcher::server
