// Feeds every WatchEvents stream from one thread.
#pragma once

#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <thread>
#include <tuple>
#include <vector>

#include "absl/status/status.h"
#include "matcher/v1/matcher.pb.h"
#include "server/hosting/durable_events.h"

namespace matcher::server {

// The sending end of a stream. Its methods must not block.
class Watcher {
 public:
  virtual ~Watcher() = default;
  // Nothing more is called until WatchFeeder::Sent.
  virtual void Send(std::shared_ptr<const v1::WatchEventsResponse> page) = 0;
  // The last call.
  virtual void End(const absl::Status& status) = 0;
};

// Thread-safe. A watcher is only a cursor into its market's history and one page on its way, so a
// slow one falls behind and holds nobody up. Watchers at the same place share one read.
class WatchFeeder {
 public:
  explicit WatchFeeder(size_t max_watchers);
  // Every watcher must have ended, and no history may change any more.
  ~WatchFeeder();

  // Names a watcher in the calls below, which may come after it has ended.
  uint64_t NewId();
  // After OK, the watcher must live until its End. Otherwise it is never called.
  absl::Status Add(uint64_t id, Watcher& watcher, std::shared_ptr<DurableEvents> durable_events,
                   const v1::WatchEventsRequest& request);
  void Sent(uint64_t id);
  void Cancel(uint64_t id);
  void EndAll(absl::Status reason);
  // Also refuses new ones.
  void Drain(absl::Status reason);

 private:
  using Clock = std::chrono::steady_clock;
  struct Subscription {
    uint64_t id = 0;
    Watcher* watcher = nullptr;
    std::shared_ptr<DurableEvents> durable_events;
    DurableEvents::Cursor cursor;
    uint64_t last_sequence = 0;
    bool include_scores = false;
    uint64_t kinds = 0;  // A bit for each that it wants; 0 wants all.
    uint64_t told_sequence = 0;
    Clock::time_point quiet_until;  // Before this, it hears of progress only with an event.
    bool sending = false;
    absl::Status ending;  // Why it ends once its page is sent.
  };
  struct Inbox {
    std::vector<Subscription> added;
    std::vector<uint64_t> sent;
    std::vector<uint64_t> cancelled;
    std::vector<const DurableEvents*> changed;
    absl::Status drain;
  };
  struct Page {
    absl::Status status;
    DurableEvents::Cursor next;
    std::shared_ptr<v1::WatchEventsResponse> events;
  };
  using Pages =
      std::map<std::tuple<std::shared_ptr<DurableEvents>, uint64_t, uint64_t, bool, uint64_t>,
               Page>;

  template <typename Change>
  void Post(Change change);
  void Work();
  void Take(Inbox inbox);
  void Stop(Subscription& subscription, const absl::Status& reason);
  void Serve(Subscription& subscription, Pages& pages);
  static void Send(Subscription& subscription, std::shared_ptr<const v1::WatchEventsResponse> page);
  void Unlist(const Subscription& subscription);
  void End(Subscription& subscription, const absl::Status& status);

  const size_t max_watchers_;
  std::mutex mutex_;
  std::condition_variable posted_;
  Inbox inbox_;
  bool has_mail_ = false;
  bool stopping_ = false;
  absl::Status drained_;
  uint64_t last_id_ = 0;
  size_t watchers_ = 0;

  // Only the thread touches these. A subscription is ready, idle or sending.
  std::map<uint64_t, Subscription> subscriptions_;
  std::set<uint64_t> ready_;
  std::map<const DurableEvents*, std::set<uint64_t>> idle_;
  // Those who have read further than they were told, by when to tell them.
  std::set<std::pair<Clock::time_point, uint64_t>> untold_;
  std::thread thread_;
};

}  // namespace matcher::server
