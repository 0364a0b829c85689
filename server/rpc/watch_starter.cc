#include "server/rpc/watch_starter.h"

#include <atomic>
#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/status.h"

namespace matcher::server {

class WatchStarter::Watch final : public Reactor, public Watcher {
 public:
  Watch(WatchFeeder& feeder, const v1::WatchEventsRequest& request)
      : feeder_(feeder), request_(request), id_(feeder.NewId()) {}

  // After OK the watch may be gone at any moment. After an error, the caller must End it.
  absl::Status Feed(std::shared_ptr<DurableEvents> history) {
    WatchFeeder& feeder = feeder_;
    const uint64_t id = id_;
    const std::shared_ptr<const std::atomic<bool>> cancelled = cancelled_;
    RETURN_IF_ERROR(feeder.Add(id, *this, std::move(history), request_));
    if (*cancelled) feeder.Cancel(id);
    return absl::OkStatus();
  }

  void Send(std::shared_ptr<const v1::WatchEventsResponse> page) override {
    page_ = std::move(page);
    StartWrite(page_.get());
  }
  void End(const absl::Status& status) override { Finish(ToGrpc(status)); }

  void OnWriteDone(bool ok) override {
    page_.reset();
    if (!ok) feeder_.Cancel(id_);
    feeder_.Sent(id_);
  }
  void OnCancel() override {
    *cancelled_ = true;
    feeder_.Cancel(id_);
  }
  void OnDone() override { delete this; }

 private:
  WatchFeeder& feeder_;
  const v1::WatchEventsRequest& request_;
  const uint64_t id_;
  const std::shared_ptr<std::atomic<bool>> cancelled_ = std::make_shared<std::atomic<bool>>(false);
  std::shared_ptr<const v1::WatchEventsResponse> page_;
};

WatchStarter::WatchStarter(Markets& markets, WatchFeeder& feeder, cluster::Node* node,
                           CallMeter& meter)
    : markets_(markets), feeder_(feeder), node_(node), meter_(meter) {
  constexpr int kThreads = 4;
  if (node != nullptr)
    scheduler_.emplace(SteadyTime, kThreads, [this](const std::string& name) { BeginAll(name); });
}

WatchStarter::Reactor* WatchStarter::Start(const v1::WatchEventsRequest& request) {
  if (!scheduler_) {
    auto* watch = new Watch(feeder_, request);
    Begin(*watch, FindHistory(request.market()));
    return watch;
  }
  const std::lock_guard lock(mutex_);
  if (const size_t limit = markets_.limits().watchers; waiting_count_ >= limit) {
    return Refuse(absl::ResourceExhaustedError(
        absl::StrCat("the server is at its limit of ", limit, " watchers")));
  }
  ++waiting_count_;
  Watch* watch = waiting_[request.market()].emplace_back(new Watch(feeder_, request));
  scheduler_->RunAt(request.market(), SteadyTime());
  return watch;
}

WatchStarter::Reactor* WatchStarter::Refuse(const absl::Status& reason) {
  auto* watch = new Watch(feeder_, v1::WatchEventsRequest::default_instance());
  Begin(*watch, reason);
  return watch;
}

WatchStarter::History WatchStarter::FindHistory(const std::string& market) {
  if (node_ != nullptr) RETURN_IF_ERROR(node_->Route(market, /*forwarded=*/true).status());
  ASSIGN_OR_RETURN(const std::shared_ptr<HostedMarket> hosted, markets_.Find(market));
  if (markets_.journal().shared()) RETURN_IF_ERROR(hosted->Confirm());
  return hosted->durable_events();
}

void WatchStarter::Begin(Watch& watch, const History& history) {
  const absl::Status status = history.ok() ? watch.Feed(*history) : history.status();
  meter_.CountRefusal(status);
  if (!status.ok()) watch.End(status);
}

void WatchStarter::BeginAll(const std::string& market) {
  std::unique_lock lock(mutex_);
  const auto watches = waiting_.extract(market);
  if (watches.empty()) return;
  waiting_count_ -= watches.mapped().size();
  lock.unlock();
  const History history = FindHistory(market);
  for (Watch* watch : watches.mapped()) Begin(*watch, history);
}

}  // namespace matcher::server
