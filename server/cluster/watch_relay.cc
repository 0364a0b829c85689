#include "server/cluster/watch_relay.h"

#include <utility>

#include "proto/convert/status.h"

namespace matcher::cluster {
namespace {

using Page = v1::WatchEventsResponse;

// The hold keeps the owner's side from ending while a page is on its way to the caller.
class WatchRelay final : public grpc::ServerWriteReactor<Page>,
                         private grpc::ClientReadReactor<Page> {
 public:
  WatchRelay(std::unique_ptr<Peers::Call> call, const v1::WatchEventsRequest& request)
      : call_(std::move(call)) {
    call_->stub().async()->WatchEvents(call_->context(), &request, this);
    StartRead(&page_);
    AddHold();
    StartCall();
  }

 private:
  void OnReadDone(bool ok) override { ok ? StartWrite(&page_) : RemoveHold(); }
  void OnWriteDone(bool ok) override {
    if (ok) return StartRead(&page_);
    call_->context()->TryCancel();
    RemoveHold();
  }
  void OnCancel() override { call_->context()->TryCancel(); }
  void OnDone(const grpc::Status& owners) override { Finish(ToGrpc(call_->Conclude(owners))); }
  void OnDone() override { delete this; }

  const std::unique_ptr<Peers::Call> call_;
  Page page_;
};

}  // namespace

grpc::ServerWriteReactor<Page>* RelayWatch(std::unique_ptr<Peers::Call> call,
                                           const v1::WatchEventsRequest& request) {
  return new WatchRelay(std::move(call), request);
}

}  // namespace matcher::cluster
