#include "server/rpc/watch_feeder.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::server {
namespace {

// Between pages that have no event, and only tell how far a stream has read.
constexpr std::chrono::milliseconds kQuietTime(250);

absl::StatusOr<uint64_t> KindsOf(const v1::WatchEventsRequest& request) {
  static_assert(v1::EventKind_MAX < 64);
  uint64_t kinds = 0;
  for (const int kind : request.kinds()) {
    if (kind == v1::EVENT_KIND_UNSPECIFIED || !v1::EventKind_IsValid(kind))
      return Invalid("kinds has ", kind, ", which is no kind of event");
    kinds |= uint64_t{1} << kind;
  }
  return kinds;
}

void KeepKinds(uint64_t kinds, v1::WatchEventsResponse& page) {
  auto& events = *page.mutable_events();
  const auto unwanted = [&](const v1::Event& event) {
    return (kinds >> event.kind_case() & 1) == 0;
  };
  if (kinds != 0)
    events.erase(std::remove_if(events.begin(), events.end(), unwanted), events.end());
}

}  // namespace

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
  ASSIGN_OR_RETURN(const uint64_t kinds, KindsOf(request));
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
           .include_scores = request.include_scores(),
           .kinds = kinds,
           .told_sequence = request.after_sequence()});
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

void WatchFeeder::EndAll(absl::Status reason) {
  Post([&] { inbox_.drain = std::move(reason); });
}

void WatchFeeder::Drain(absl::Status reason) {
  Post([&] { inbox_.drain = drained_ = std::move(reason); });
}

void WatchFeeder::Work() {
  while (true) {
    std::unique_lock lock(mutex_);
    const auto has_work = [&] { return has_mail_ || !ready_.empty(); };
    if (untold_.empty()) {
      posted_.wait(lock, has_work);
    } else {
      posted_.wait_until(lock, untold_.begin()->first, has_work);
    }
    if (stopping_) return;
    has_mail_ = false;
    Inbox inbox = std::exchange(inbox_, {});
    lock.unlock();
    Take(std::move(inbox));
    while (!untold_.empty() && untold_.begin()->first <= Clock::now()) {
      const Subscription& due = subscriptions_.at(untold_.begin()->second);
      Unlist(due);
      ready_.insert(due.id);
    }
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
  Unlist(subscription);
}

void WatchFeeder::Unlist(const Subscription& subscription) {
  untold_.erase({subscription.quiet_until, subscription.id});
  if (const auto idle = idle_.find(subscription.durable_events.get()); idle != idle_.end()) {
    idle->second.erase(subscription.id);
    if (idle->second.empty()) idle_.erase(idle);
  }
}

void WatchFeeder::Serve(Subscription& subscription, Pages& pages) {
  untold_.erase({subscription.quiet_until, subscription.id});
  const uint64_t after = subscription.cursor.after_sequence;
  if (!subscription.ending.ok() || after == subscription.last_sequence)
    return End(subscription, subscription.ending);
  DurableEvents* durable_events = subscription.durable_events.get();
  const auto [entry, is_new] =
      pages.try_emplace({subscription.durable_events, after, subscription.last_sequence,
                         subscription.include_scores, subscription.kinds});
  Page& page = entry->second;
  if (is_new) {
    page.next = subscription.cursor;
    page.events = std::make_shared<v1::WatchEventsResponse>();
    page.status = durable_events->Read(page.next, subscription.last_sequence,
                                       subscription.include_scores, *page.events);
    page.events->set_last_sequence(page.next.after_sequence);
    KeepKinds(subscription.kinds, *page.events);
  }
  if (!page.status.ok()) return End(subscription, page.status);
  subscription.cursor = page.next;
  const uint64_t read = page.next.after_sequence;
  const bool untold = read != subscription.told_sequence;
  if (!page.events->events().empty() ||
      (untold && (read == subscription.last_sequence || Clock::now() >= subscription.quiet_until)))
    return Send(subscription, page.events);
  if (untold) untold_.emplace(subscription.quiet_until, subscription.id);
  if (durable_events->Listen(read, [this, durable_events] {
        Post([&] { inbox_.changed.push_back(durable_events); });
      })) {
    idle_[durable_events].insert(subscription.id);
  } else {
    ready_.insert(subscription.id);
  }
}

void WatchFeeder::Send(Subscription& subscription,
                       std::shared_ptr<const v1::WatchEventsResponse> page) {
  subscription.told_sequence = page->last_sequence();
  subscription.quiet_until = Clock::now() + kQuietTime;
  subscription.sending = true;
  subscription.watcher->Send(std::move(page));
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
