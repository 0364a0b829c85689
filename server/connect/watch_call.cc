#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "matcher/base/status_macros.h"
#include "server/connect/calls.h"
#include "server/transport/buffers.h"
#include "server/transport/endings.h"

namespace matcher::server {
namespace {

// The watch owns the sink, and the sink owns the call.
class WatchCall final : public ConnectCall {
 public:
  using ConnectCall::ConnectCall;

 private:
  struct Sink final : WatchSink {
    using WatchSink::OnCancel;
    using WatchSink::OnDone;
    using WatchSink::OnWriteDone;

    const Caller& caller() const override { return *call; }
    // The page's bytes and their copy, which in JSON is some four times as long.
    size_t weight() const override { return call->codec() == Codec::kJson ? 5 : 2; }
    void Write(WatchPage& page) override { call->Write(page); }
    void Finish(const absl::Status& status) override {
      call->Finish(status);
      call->Release();
    }

    std::shared_ptr<WatchCall> call;
  };

  absl::Status Serve() override {
    grpc::ByteBuffer request;
    RETURN_IF_ERROR(TakeOnlyRequest(request));
    exchange().OnClose([handle = NewHandle()] { handle->End(absl::CancelledError()); });
    auto sink = std::make_unique<Sink>();
    sink->call = std::static_pointer_cast<WatchCall>(shared_from_this());
    sink_ = sink.get();
    dispatcher().Watch(method(), std::move(sink), request);
    started_ = true;
    if (!aborted().ok()) sink_->OnCancel();
    Release();
    return absl::OkStatus();
  }

  void OnAbort(const absl::Status& reason) override {
    // The backlog needs the memory of a page that is not being read.
    if (writing_ && absl::IsResourceExhausted(reason)) exchange().Close();
    if (!started_ || !Hold()) return;
    sink_->OnCancel();
    Release();
  }

  // The page is converted on one of the server's threads, so that the feeder's goes on at once.
  void Write(WatchPage& page) {
    writing_ = true;
    OrFail([&] {
      exchange().Post([this, &page] { OrFail([&] { return Send(page); }); });
      return absl::OkStatus();
    });
  }

  absl::Status Send(WatchPage& page) {
    RETURN_IF_ERROR(aborted());
    std::vector<std::shared_ptr<const std::string>> pieces;
    {
      const std::lock_guard lock(page.copy_mutex);
      if (page.copy == nullptr) {
        ASSIGN_OR_RETURN(std::string text,
                         Encode(codec(), method().response, FromBuffer(page.bytes)));
        page.copy = std::make_shared<const std::string>(std::move(text));
      }
      if (streams())
        pieces.push_back(std::make_shared<const std::string>(EnvelopeHeader(page.copy->size())));
      pieces.push_back(page.copy);
    }
    exchange().Write(ContentType(method(), codec()), std::move(pieces), /*last=*/!streams(),
                     [this](bool ok) { Written(ok); });
    return absl::OkStatus();
  }

  // Runs a step of a write.
  template <typename Step>
  void OrFail(Step step) {
    const std::shared_ptr<ConnectCall> alive = shared_from_this();
    const absl::Status status = CatchOutOfMemory(step);
    if (status.ok()) return;
    Abort(status);
    Written(false);
  }

  void Written(bool ok) {
    writing_ = false;
    sink_->OnWriteDone(ok);
  }

  // Keeps the watch from being deleted. False if it is too late for that.
  bool Hold() {
    int holds = holds_;
    while (holds > 0 && !holds_.compare_exchange_weak(holds, holds + 1)) {
    }
    return holds > 0;
  }
  void Release() {
    const std::shared_ptr<ConnectCall> alive = shared_from_this();
    if (--holds_ == 0) sink_->OnDone();
  }

  Sink* sink_ = nullptr;
  std::atomic<int> holds_ = 2;  // Until it has started, and until it has finished.
  std::atomic<bool> started_ = false;
  std::atomic<bool> writing_ = false;
};

}  // namespace

std::shared_ptr<ConnectCall> NewWatchCall(ConnectCall::Parts parts) {
  return std::make_shared<WatchCall>(std::move(parts));
}

}  // namespace matcher::server
