#include "server/storage/nats/subscriptions.h"

namespace matcher::nats {
namespace {

// The reader counts a message as it looks up the subscription.
uint64_t MessagesBegun(natsConnection* connection, natsStatistics* counts) {
  uint64_t messages = 0;
  natsConnection_GetStats(connection, counts);
  natsStatistics_GetCounts(counts, &messages, nullptr, nullptr, nullptr, nullptr);
  return messages;
}

}  // namespace

Subscriptions::Subscriptions(natsConnection* connection) : connection_(connection) {
  natsStatistics_Create(&counts_);
}

Subscriptions::~Subscriptions() {
  natsConnection_Close(connection_);  // It waits for the reader.
  for (const Ended& ended : ended_) natsSubscription_Destroy(ended.handle);
  natsConnection_Destroy(connection_);
  natsStatistics_Destroy(counts_);
}

natsStatus Subscriptions::Add(const std::string& subject, Subscription& subscription) {
  natsSubscription* handle = nullptr;
  const natsStatus status = natsConnection_SubscribeSync(&handle, connection_, subject.c_str());
  if (status == NATS_OK)
    subscription = {handle, [self = shared_from_this()](natsSubscription* old) { self->End(old); }};
  return status;
}

void Subscriptions::End(natsSubscription* handle) {
  natsSubscription_Unsubscribe(handle);
  const std::lock_guard lock(mutex_);
  const uint64_t messages = MessagesBegun(connection_, counts_);
  for (; !ended_.empty() && ended_.front().messages < messages; ended_.pop_front())
    natsSubscription_Destroy(ended_.front().handle);
  ended_.push_back({handle, messages});
}

}  // namespace matcher::nats
