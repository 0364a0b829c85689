// nats.c 3.4 frees a subscription even while its reader thread is delivering a message to it. So
// one that has ended is kept here, until that thread has gone on to a later message.
#pragma once

#include <nats/nats.h>

#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <string>

namespace matcher::nats {

// Thread-safe. It owns the connection, and each subscription keeps it alive.
class Subscriptions : public std::enable_shared_from_this<Subscriptions> {
 public:
  using Subscription = std::unique_ptr<natsSubscription, std::function<void(natsSubscription*)>>;

  explicit Subscriptions(natsConnection* connection);
  ~Subscriptions();

  natsStatus Add(const std::string& subject, Subscription& subscription);

 private:
  struct Ended {
    natsSubscription* handle;
    uint64_t messages;  // That the connection had begun to deliver by then.
  };

  void End(natsSubscription* handle);

  natsConnection* const connection_;
  std::mutex mutex_;
  natsStatistics* counts_ = nullptr;
  std::deque<Ended> ended_;
};

}  // namespace matcher::nats
