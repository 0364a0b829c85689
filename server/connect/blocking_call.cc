#include <future>
#include <string>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/status_macros.h"
#include "server/connect/calls.h"

namespace matcher::server {
namespace {

class BlockingCall final : public ConnectCall {
 public:
  BlockingCall(Parts parts, std::atomic<int>& threads)
      : ConnectCall(std::move(parts)), threads_(threads) {}

 private:
  absl::Status Serve() override {
    const absl::Cleanup leave = [&] { --threads_; };
    if (const int limit = dispatcher().parts().markets.limits().threads; ++threads_ > limit)
      return absl::ResourceExhaustedError(
          absl::StrCat("the server is at its limit of ", limit, " threads"));
    return streams() ? ServeItems() : Answer();
  }

  // A write goes on to its end, as it does when a gRPC client gives up. A stream ends at its next
  // item.
  void OnAbort(const absl::Status& reason) override {
    if (!streams()) Finish(reason);
  }

  absl::Status Answer() {
    grpc::ByteBuffer request;
    RETURN_IF_ERROR(TakeOnlyRequest(request));
    std::string answer;
    RETURN_IF_ERROR(dispatcher().Answer(method(), *this, request, answer));
    ASSIGN_OR_RETURN(answer, Encode(codec(), method().response, std::move(answer)));
    exchange().Respond({200, ContentType(method(), codec()), std::move(answer)});
    return absl::OkStatus();
  }

  // HTTP/1.1 cannot send both ways at once, so all the requests have come already.
  absl::Status ServeItems() {
    absl::Status unread;
    const auto read = [&](grpc::ByteBuffer& request) {
      return has_request() && aborted().ok() && (unread = TakeRequest(request)).ok();
    };
    std::string answers;
    absl::Status unwritten;
    const auto write = [&](std::string binary, bool more) {
      const absl::StatusOr<std::string> answer =
          Encode(codec(), method().response, std::move(binary));
      if (!(unwritten = answer.status()).ok()) return false;
      absl::StrAppend(&answers, EnvelopeHeader(answer->size()), *answer);
      return more || Send(std::exchange(answers, {}));
    };
    RETURN_IF_ERROR(dispatcher().ServeItems(method(), *this, {[] {}, read, write}));
    RETURN_IF_ERROR(unread);
    RETURN_IF_ERROR(unwritten);
    Finish(absl::OkStatus());
    return absl::OkStatus();
  }

  // Waits until the bytes are sent, so that a slow reader slows the stream.
  bool Send(std::string bytes) {
    const auto sent = std::make_shared<std::promise<bool>>();
    std::future<bool> outcome = sent->get_future();
    exchange().Write(ContentType(method(), codec()),
                     {std::make_shared<const std::string>(std::move(bytes))},
                     /*last=*/false, [sent](bool ok) { sent->set_value(ok); });
    return outcome.get();
  }

  std::atomic<int>& threads_;
};

}  // namespace

std::shared_ptr<ConnectCall> NewBlockingCall(ConnectCall::Parts parts, std::atomic<int>& threads) {
  return std::make_shared<BlockingCall>(std::move(parts), threads);
}

}  // namespace matcher::server
