#include "server/rpc/watch_starter.h"

#include <atomic>
#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/status_macros.h"
#include "server/transport/endings.h"

namespace matcher::server {

class WatchStarter::Watch final : public WatchStream {
 public:
  Watch(Context context, WatchFeeder& feeder, WatchTerms terms, CallMeter& meter)
      : WatchStream(std::move(context)),
        feeder_(feeder),
        terms_(std::move(terms)),
        meter_(meter),
        id_(feeder.NewId()) {}

  const std::string& market() const { return terms_.request.market(); }
  void Reject(const absl::Status& reason) {
    meter_.CountRefusal(reason);
    End(reason);
  }

  // After OK the watch may be gone at any moment. After an error, the caller must Reject it.
  absl::Status Feed(std::shared_ptr<DurableEvents> history) {
    WatchFeeder& feeder = feeder_;
    const uint64_t id = id_;
    const std::shared_ptr<const std::atomic<bool>> cancelled = cancelled_;
    RETURN_IF_ERROR(feeder.Add(id, *this, std::move(history), terms_));
    if (*cancelled) feeder.Cancel(id);
    return absl::OkStatus();
  }

 private:
  void OnSent(bool ok) override {
    if (!ok) feeder_.Cancel(id_);
    feeder_.Sent(id_);
  }
  void OnCancel() override {
    *cancelled_ = true;
    feeder_.Cancel(id_);
  }

  WatchFeeder& feeder_;
  const WatchTerms terms_;
  CallMeter& meter_;
  const uint64_t id_;
  const std::shared_ptr<std::atomic<bool>> cancelled_ = std::make_shared<std::atomic<bool>>(false);
};

WatchStarter::WatchStarter(Markets& markets, WatchFeeder& feeder, cluster::Node* node)
    : markets_(markets), feeder_(feeder), node_(node) {
  constexpr int kThreads = 4;
  if (node != nullptr)
    scheduler_.emplace(SteadyTime, kThreads, [this](const std::string& name) { BeginAll(name); });
}

void WatchStarter::Start(WatchStream::Context context, WatchTerms terms, CallMeter& meter) {
  auto* watch = new Watch(std::move(context), feeder_, std::move(terms), meter);
  absl::Status status = watch->allowed();
  if (status.ok() && !scheduler_) return Begin(*watch, FindHistory(watch->market()));
  if (status.ok()) status = CatchOutOfMemory([&] { return Enqueue(watch->market(), *watch); });
  if (!status.ok()) watch->Reject(status);
}

absl::Status WatchStarter::Enqueue(const std::string& market, Watch& watch) {
  const std::lock_guard lock(mutex_);
  if (const size_t limit = markets_.limits().watchers; waiting_count_ >= limit) {
    return absl::ResourceExhaustedError(
        absl::StrCat("the server is at its limit of ", limit, " watchers"));
  }
  // First, so that no watch is left waiting if this fails.
  scheduler_->RunAt(market, SteadyTime());
  waiting_[market].push_back(&watch);
  ++waiting_count_;
  return absl::OkStatus();
}

WatchStarter::History WatchStarter::FindHistory(const std::string& market) {
  std::shared_ptr<HostedMarket> hosted;
  RETURN_IF_ERROR(CatchOutOfMemory([&]() -> absl::Status {
    if (node_ != nullptr) RETURN_IF_ERROR(node_->Route(market, /*forwarded=*/true).status());
    ASSIGN_OR_RETURN(hosted, markets_.Find(market));
    return markets_.journal().shared() ? hosted->Confirm() : absl::OkStatus();
  }));
  return hosted->durable_events();
}

void WatchStarter::Begin(Watch& watch, const History& history) {
  const absl::Status status =
      history.ok() ? CatchOutOfMemory([&] { return watch.Feed(*history); }) : history.status();
  if (!status.ok()) watch.Reject(status);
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
