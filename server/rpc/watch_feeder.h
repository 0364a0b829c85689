// Feeds every call of WatchEvents and ReadEvents from one thread.
#pragma once

#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <thread>
#include <tuple>

#include "absl/status/status.h"
#include "matcher/v1/matcher.pb.h"
#include "server/hosting/durable_events.h"
#include "server/hosting/options.h"
#include "server/rpc/resume_points.h"
#include "server/transport/watch_stream.h"

namespace matcher::server {

struct WatchTerms {
  v1::WatchEventsRequest request;
  // For ReadEvents, which gets one page: how many seconds it waits for an event.
  std::optional<double> wait;
};

// Thread-safe. A watcher is only a cursor into its market's history and one page in flight, so a
// slow one falls behind without delaying others. Watchers at the same position share one page. Only
// Add and building a page allocate, so running out of memory ends just one watch.
class WatchFeeder {
 public:
  // `backlog` must outlive it.
  WatchFeeder(const ServerLimits& limits, Backlog& backlog);
  // Every watcher must have ended, and no history may change any more.
  ~WatchFeeder();

  // Names a watcher in the calls below, which may come after it has ended.
  uint64_t NewId();
  // After OK, the feeder sends to the stream and ends it. Otherwise it never touches it.
  absl::Status Add(uint64_t id, WatchStream& stream, std::shared_ptr<DurableEvents> durable_events,
                   const WatchTerms& terms);
  void Sent(uint64_t id);
  void Cancel(uint64_t id);
  void EndAll(const absl::Status& reason);
  // Ends every watch with `reason`, and refuses new ones.
  void Drain(const absl::Status& reason);

  ResumePoints& resume_points() { return resume_points_; }

 private:
  using Clock = std::chrono::steady_clock;
  using Lock = std::unique_lock<std::mutex>;
  struct Subscription;
  using Queue = std::list<Subscription>;
  // One for each history that is watched.
  struct Feed {
    Queue idle;
    size_t watchers = 0;
    bool changed = false;
    Feed* next_changed = nullptr;
  };
  struct Subscription {
    uint64_t id = 0;
    WatchStream* stream = nullptr;
    std::string market;
    std::shared_ptr<DurableEvents> durable_events;
    Feed* feed = nullptr;
    uint64_t last_sequence = 0;
    bool include_scores = false;
    uint64_t kinds = 0;  // A bit for each event kind that it wants; 0 means all.
    std::optional<Clock::time_point> wait_end;  // Set if it gets only one page.

    // Only the feeder's thread changes these, and only while the subscription is in `busy_`.
    DurableEvents::Cursor cursor;
    uint64_t told_sequence = 0;
    Clock::time_point told_time;
    bool caught_up = false;  // It has been at the end of the history.

    Queue* queue = nullptr;
    absl::Status ending;  // Why it ends once its page is sent.
  };
  struct Page {
    absl::Status status;
    DurableEvents::Cursor next;
    bool has_events = false;
    bool at_end = false;
    std::shared_ptr<WatchPage> message;
  };
  // What one turn of a queue has read.
  struct Round {
    using Key =
        std::tuple<std::shared_ptr<DurableEvents>, uint64_t, uint64_t, bool, uint64_t, size_t>;

    std::map<Key, Page> pages;
    size_t bytes = 0;
  };

  static Round::Key KeyOf(const Subscription& subscription);
  static bool IsDue(const Subscription& subscription, Clock::time_point now);

  // These need the lock.
  void Wake();
  static void Move(Queue::iterator subscription, Queue& queue);
  void MakeReady(Queue::iterator subscription);
  void Stop(Queue::iterator subscription, const absl::Status& reason);
  void MarkChanged(const DurableEvents* durable_events);
  void TakeChanges();
  void Sweep();

  // These are called with the lock held, and release it for a while.
  bool ServeRound(Queue& queue, Lock& lock);
  void Serve(Queue::iterator subscription, Round& round, Lock& lock);
  void End(Queue::iterator subscription, const absl::Status& status, Lock& lock);

  void Work();
  const Page& Read(const Subscription& subscription, Round& round);

  const size_t max_watchers_;
  Backlog& backlog_;
  ResumePoints resume_points_;

  // A history holds its own lock while it calls its listener, so that lock is taken before this
  // one.
  std::mutex mutex_;
  std::condition_variable woken_;
  bool has_news_ = false;
  bool stopping_ = false;
  absl::Status drained_;
  uint64_t last_id_ = 0;
  std::map<uint64_t, Queue::iterator> subscriptions_;
  std::map<const DurableEvents*, Feed> feeds_;
  Feed* changed_ = nullptr;
  // Each subscription is in one of these, or idle. Those who have caught up have a queue of their
  // own, so that no crowd of readers of old history can keep them waiting.
  Queue live_;
  Queue behind_;
  Queue busy_;  // Being served, or sending.
  std::thread thread_;
};

}  // namespace matcher::server
