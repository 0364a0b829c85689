#include "server/rpc/watch_feeder.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/status_macros.h"

namespace matcher::server {

WatchFeeder::WatchFeeder(size_t max_watchers)
    : max_watchers_(max_watchers), thread_([this] { Work(); }) {}

WatchFeeder::~WatchFeeder() {
  Post([&] { stopping_ = true; });
  thread_.join();
}

template <typename Change>
void WatchFeeder::Post(Change change) {
  const std::lock_guard lock(mutex_);
  change();
  if (!std::exchange(has_mail_, true)) posted_.notify_one();
}

uint64_t WatchFeeder::NewId() {
  const std::lock_guard lock(mutex_);
  return ++last_id_;
}

absl::Status WatchFeeder::Add(uint64_t id, Watcher& watcher,
                              std::shared_ptr<DurableEvents> durable_events,
                              const v1::WatchEventsRequest& request) {
  ASSIGN_OR_RETURN(const DurableEvents::Span span, durable_events->span());
  if (request.after_sequence() > span.tail.sequence) {
    return absl::OutOfRangeError(absl::StrCat("after_sequence is ", request.after_sequence(),
                                              ", but the market's last event is ",
                                              span.tail.sequence));
  }
  absl::Status status;
  Post([&] {
    if (!drained_.ok()) {
      status = drained_;
    } else if (watchers_ >= max_watchers_) {
      status = absl::ResourceExhaustedError(
          absl::StrCat("the server is at its limit of ", max_watchers_, " watchers"));
    } else {
      ++watchers_;
      inbox_.added.push_back(
          {.id = id,
           .watcher = &watcher,
           .durable_events = std::move(durable_events),
           .cursor = {request.after_sequence()},
           .last_sequence = request.stop_at_end() ? span.tail.sequence : UINT64_MAX,
           .include_scores = request.include_scores()});
    }
  });
  return status;
}

void WatchFeeder::Sent(uint64_t id) {
  Post([&] { inbox_.sent.push_back(id); });
}

void WatchFeeder::Cancel(uint64_t id) {
  Post([&] { inbox_.cancelled.push_back(id); });
}

void WatchFeeder::Drain(absl::Status reason) {
  Post([&] { inbox_.drain = drained_ = std::move(reason); });
}

void WatchFeeder::Work() {
  while (true) {
    std::unique_lock lock(mutex_);
    posted_.wait(lock, [&] { return has_mail_ || !ready_.empty(); });
    if (stopping_) return;
    has_mail_ = false;
    Inbox inbox = std::exchange(inbox_, {});
    lock.unlock();
    Take(std::move(inbox));
    Pages pages;
    for (uint64_t id : std::exchange(ready_, {})) Serve(subscriptions_.at(id), pages);
  }
}

void WatchFeeder::Take(Inbox inbox) {
  for (Subscription& added : inbox.added) {
    const uint64_t id = added.id;
    subscriptions_.emplace(id, std::move(added));
    ready_.insert(id);
  }
  for (uint64_t id : inbox.sent) {
    subscriptions_.at(id).sending = false;
    ready_.insert(id);
  }
  for (const DurableEvents* durable_events : inbox.changed) {
    if (auto idle = idle_.extract(durable_events)) ready_.merge(idle.mapped());
  }
  for (uint64_t id : inbox.cancelled) {
    if (const auto found = subscriptions_.find(id); found != subscriptions_.end())
      Stop(found->second, absl::CancelledError());
  }
  if (inbox.drain.ok()) return;
  for (auto& [id, subscription] : subscriptions_) Stop(subscription, inbox.drain);
}

void WatchFeeder::Stop(Subscription& subscription, const absl::Status& reason) {
  subscription.ending = reason;
  if (subscription.sending) return;
  ready_.insert(subscription.id);
  if (const auto idle = idle_.find(subscription.durable_events.get()); idle != idle_.end()) {
    idle->second.erase(subscription.id);
    if (idle->second.empty()) idle_.erase(idle);
  }
}

void WatchFeeder::Serve(Subscription& subscription, Pages& pages) {
  const uint64_t after = subscription.cursor.after_sequence;
  if (!subscription.ending.ok() || after == subscription.last_sequence)
    return End(subscription, subscription.ending);
  DurableEvents* durable_events = subscription.durable_events.get();
  const auto [entry, is_new] =
      pages.try_emplace({subscription.durable_events, after, subscription.last_sequence,
                         subscription.include_scores});
  Page& page = entry->second;
  if (is_new) {
    page.next = subscription.cursor;
    page.events = std::make_shared<v1::WatchEventsResponse>();
    page.status = durable_events->Read(page.next, subscription.last_sequence,
                                       subscription.include_scores, *page.events);
  }
  if (!page.status.ok()) return End(subscription, page.status);
  if (!page.events->events().empty()) {
    subscription.cursor = page.next;
    subscription.sending = true;
    subscription.watcher->Send(page.events);
  } else if (durable_events->Listen(after, [this, durable_events] {
               Post([&] { inbox_.changed.push_back(durable_events); });
             })) {
    idle_[durable_events].insert(subscription.id);
  } else {
    ready_.insert(subscription.id);
  }
}

void WatchFeeder::End(Subscription& subscription, const absl::Status& status) {
  const auto ended = subscriptions_.extract(subscription.id);
  {
    const std::lock_guard lock(mutex_);
    --watchers_;
  }
  ended.mapped().watcher->End(status);
}

}  // namespace matcher::server
