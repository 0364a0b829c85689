#include "server/rpc/watch_feeder.h"

#include <algorithm>
#include <iterator>
#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/hosting/markets.h"
#include "server/transport/buffers.h"
#include "server/transport/endings.h"

namespace matcher::server {
namespace {

// The least time between pages that have no event, and only tell how far a stream has read.
constexpr std::chrono::milliseconds kQuietTime(250);
// The longest time between pages. Proxies cut a silent stream, most of them after 60 seconds.
constexpr std::chrono::seconds kHeartbeatTime(10);
// One queue reads no more than this before the other has its turn.
constexpr size_t kRoundPages = 16;
constexpr size_t kRoundBytes = size_t{2} << 20;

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

WatchFeeder::WatchFeeder(const ServerLimits& limits, Backlog& backlog)
    : max_watchers_(limits.watchers),
      backlog_(backlog),
      resume_points_(2 * limits.markets),
      thread_([this] { Work(); }) {}

WatchFeeder::~WatchFeeder() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    Wake();
  }
  thread_.join();
}

uint64_t WatchFeeder::NewId() {
  const std::lock_guard lock(mutex_);
  return ++last_id_;
}

absl::Status WatchFeeder::Add(uint64_t id, WatchStream& stream,
                              std::shared_ptr<DurableEvents> durable_events,
                              const WatchTerms& terms) {
  const v1::WatchEventsRequest& request = terms.request;
  ASSIGN_OR_RETURN(const uint64_t kinds, KindsOf(request));
  ASSIGN_OR_RETURN(const DurableEvents::Span span, durable_events->span());
  const std::string& market = MarketName(request.market());
  const uint64_t after = request.after_sequence();
  if (request.market_id() != 0 && request.market_id() != durable_events->market_id()) {
    return absl::NotFoundError(absl::StrCat("the market ", Quote(market), " with market_id ",
                                            request.market_id(),
                                            " was deleted, and another has its name"));
  }
  if (after > span.tail.sequence) {
    return absl::OutOfRangeError(absl::StrCat(
        "after_sequence is ", after, ", but the market's last event is ", span.tail.sequence));
  }
  if (request.market_id() == 0)
    RETURN_IF_ERROR(resume_points_.Check({market, durable_events->market_id(), after}));

  // All that can fail comes before the first change.
  Queue added;
  added.push_back({.id = id,
                   .stream = &stream,
                   .market = market,
                   .durable_events = std::move(durable_events),
                   .last_sequence = request.stop_at_end() ? span.tail.sequence : UINT64_MAX,
                   .include_scores = request.include_scores(),
                   .kinds = kinds,
                   .cursor = {after},
                   .told_sequence = after,
                   .told_time = Clock::now(),
                   .caught_up = after == span.tail.sequence,
                   .queue = &added});
  const auto subscription = added.begin();
  if (terms.wait) {
    constexpr double kLongestWait = 24 * 3600;
    subscription->wait_end =
        Clock::now() + std::chrono::duration_cast<Clock::duration>(
                           std::chrono::duration<double>(std::min(*terms.wait, kLongestWait)));
  }
  decltype(subscriptions_) entry = {{id, subscription}};
  const std::lock_guard lock(mutex_);
  RETURN_IF_ERROR(drained_);
  if (subscriptions_.size() >= max_watchers_) {
    return absl::ResourceExhaustedError(
        absl::StrCat("the server is at its limit of ", max_watchers_, " watchers"));
  }
  subscription->feed = &feeds_[subscription->durable_events.get()];
  ++subscription->feed->watchers;
  subscriptions_.merge(entry);
  MakeReady(subscription);
  return absl::OkStatus();
}

void WatchFeeder::Sent(uint64_t id) {
  const std::lock_guard lock(mutex_);
  MakeReady(subscriptions_.at(id));
}

void WatchFeeder::Cancel(uint64_t id) {
  const std::lock_guard lock(mutex_);
  if (const auto found = subscriptions_.find(id); found != subscriptions_.end())
    Stop(found->second, absl::CancelledError());
}

void WatchFeeder::EndAll(const absl::Status& reason) {
  const std::lock_guard lock(mutex_);
  for (const auto& [id, subscription] : subscriptions_) Stop(subscription, reason);
}

void WatchFeeder::Drain(const absl::Status& reason) {
  {
    const std::lock_guard lock(mutex_);
    drained_ = reason;
  }
  EndAll(reason);
}

WatchFeeder::Round::Key WatchFeeder::KeyOf(const Subscription& subscription) {
  return {subscription.durable_events, subscription.cursor.after_sequence,
          subscription.last_sequence,  subscription.include_scores,
          subscription.kinds,          subscription.stream->weight()};
}

// Whether it needs a page, even one with no event.
bool WatchFeeder::IsDue(const Subscription& subscription, Clock::time_point now) {
  if (subscription.wait_end) return subscription.caught_up && now >= *subscription.wait_end;
  const uint64_t read = subscription.cursor.after_sequence;
  const Clock::duration silence = now - subscription.told_time;
  if (read == subscription.told_sequence) return silence >= kHeartbeatTime;
  return read == subscription.last_sequence || silence >= kQuietTime;
}

void WatchFeeder::Wake() {
  if (!std::exchange(has_news_, true)) woken_.notify_one();
}

void WatchFeeder::Move(Queue::iterator subscription, Queue& queue) {
  queue.splice(queue.end(), *std::exchange(subscription->queue, &queue), subscription);
}

void WatchFeeder::MakeReady(Queue::iterator subscription) {
  const bool finished = !subscription->ending.ok() ||
                        subscription->cursor.after_sequence == subscription->last_sequence;
  Move(subscription, finished || subscription->caught_up ? live_ : behind_);
  Wake();
}

void WatchFeeder::Stop(Queue::iterator subscription, const absl::Status& reason) {
  subscription->ending = reason;
  if (subscription->queue != &busy_) MakeReady(subscription);
}

// It runs within a commit, so it leaves the work to the thread.
void WatchFeeder::MarkChanged(const DurableEvents* durable_events) {
  const auto found = feeds_.find(durable_events);
  if (found == feeds_.end() || std::exchange(found->second.changed, true)) return;
  found->second.next_changed = std::exchange(changed_, &found->second);
  Wake();
}

void WatchFeeder::TakeChanges() {
  for (; changed_ != nullptr; changed_ = changed_->next_changed) {
    changed_->changed = false;
    while (!changed_->idle.empty()) MakeReady(changed_->idle.begin());
  }
}

void WatchFeeder::Sweep() {
  const Clock::time_point now = Clock::now();
  for (auto& [history, feed] : feeds_) {
    for (auto next = feed.idle.begin(); next != feed.idle.end();) {
      if (const auto subscription = next++; IsDue(*subscription, now)) MakeReady(subscription);
    }
  }
}

void WatchFeeder::Work() {
  Lock lock(mutex_);
  for (Clock::time_point next_sweep; !stopping_;) {
    TakeChanges();
    if (Clock::now() >= next_sweep) {
      Sweep();
      next_sweep = Clock::now() + kQuietTime;
    }
    has_news_ = false;
    const bool more_live = ServeRound(live_, lock);
    if (ServeRound(behind_, lock) || more_live) continue;
    if (subscriptions_.empty()) {
      woken_.wait(lock, [&] { return has_news_; });
    } else {
      woken_.wait_until(lock, next_sweep, [&] { return has_news_; });
    }
  }
}

// True if more could be served at once.
bool WatchFeeder::ServeRound(Queue& queue, Lock& lock) {
  Round round;
  for (size_t left = queue.size(); left > 0; --left) {
    bool newest_first = false;
    if (&queue == &behind_) {
      lock.unlock();
      const bool has_room = backlog_.MakeRoom();
      // When room is scarce, serve first those who just took a page, since the others may have
      // stalled.
      newest_first = backlog_.crowded();
      lock.lock();
      if (!has_room) return false;
    }
    if (queue.empty()) break;
    const auto subscription = newest_first ? std::prev(queue.end()) : queue.begin();
    if ((round.pages.size() >= kRoundPages || round.bytes >= kRoundBytes) &&
        !round.pages.contains(KeyOf(*subscription)))
      break;
    Serve(subscription, round, lock);
  }
  return !queue.empty();
}

void WatchFeeder::Serve(Queue::iterator subscription, Round& round, Lock& lock) {
  if (!subscription->ending.ok() ||
      subscription->cursor.after_sequence == subscription->last_sequence)
    return End(subscription, absl::Status(subscription->ending), lock);
  Move(subscription, busy_);
  lock.unlock();
  const Page* page = nullptr;
  const absl::Status status = CatchOutOfMemory([&] {
    page = &Read(*subscription, round);
    return page->status;
  });
  if (!status.ok()) {
    lock.lock();
    return End(subscription, status, lock);
  }
  subscription->cursor = page->next;
  subscription->caught_up |= page->at_end;
  if (const Clock::time_point now = Clock::now(); page->has_events || IsDue(*subscription, now)) {
    subscription->told_sequence = page->next.after_sequence;
    subscription->told_time = now;
    if (subscription->wait_end) subscription->last_sequence = page->next.after_sequence;
    subscription->stream->Send(page->message);
    return lock.lock();
  }
  // Only this thread takes changes, so one that comes before the move below is not lost.
  DurableEvents* history = subscription->durable_events.get();
  const bool listening = history->Listen(page->next.after_sequence, [this, history] {
    const std::lock_guard guard(mutex_);
    MarkChanged(history);
  });
  lock.lock();
  if (!listening || !subscription->ending.ok()) return MakeReady(subscription);
  Move(subscription, subscription->feed->idle);
}

const WatchFeeder::Page& WatchFeeder::Read(const Subscription& subscription, Round& round) {
  Round::Key key = KeyOf(subscription);
  if (const auto found = round.pages.find(key); found != round.pages.end()) return found->second;
  DurableEvents& history = *subscription.durable_events;
  const absl::StatusOr<DurableEvents::Span> span = history.span();
  Page page{.next = subscription.cursor};
  v1::WatchEventsResponse response;
  page.status =
      history.Read(page.next, subscription.last_sequence, subscription.include_scores, response);
  if (page.status.ok()) {
    KeepKinds(subscription.kinds, response);
    response.set_last_sequence(page.next.after_sequence);
    response.set_market_id(history.market_id());
    page.has_events = !response.events().empty();
    page.at_end = span.ok() && page.next.after_sequence >= span->tail.sequence;
    page.message = std::make_shared<WatchPage>();
    ToBuffer(response.SerializeAsString()).Swap(&page.message->bytes);
    round.bytes += page.message->memory =
        subscription.stream->weight() * page.message->bytes.Length();
    resume_points_.NoteSent({subscription.market, history.market_id(), page.next.after_sequence});
  }
  return round.pages.emplace(std::move(key), std::move(page)).first->second;
}

void WatchFeeder::End(Queue::iterator subscription, const absl::Status& status, Lock& lock) {
  Queue ended;
  Move(subscription, ended);
  subscriptions_.erase(subscription->id);
  if (--subscription->feed->watchers == 0) {
    TakeChanges();  // The list of changes may run through its feed.
    feeds_.erase(subscription->durable_events.get());
  }
  lock.unlock();
  CatchOutOfMemory([&] {
    resume_points_.NoteEnded({subscription->market, subscription->durable_events->market_id(),
                              subscription->told_sequence});
    return absl::OkStatus();
  }).IgnoreError();
  subscription->stream->End(status);
  ended.clear();
  lock.lock();
}

}  // namespace matcher::server
