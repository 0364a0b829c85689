// Remembers a visit that has ended, by storing its final event under its id and token.
#pragma once

#include <optional>

#include "absl/functional/function_ref.h"
#include "matcher/event.h"
#include "matcher/v1/matcher.pb.h"
#include "server/storage/format/expiring_queue.h"

namespace matcher::server {

// Passes `use` each visit that the event ends.
void ForEachDeparture(const Event& event, absl::FunctionRef<void(const Visit&)> use);

// The entry's value is a serialized v1::Event. Unset if it is garbled.
std::optional<v1::GetAgentResponse> DescribeDeparture(const ExpiringQueue::Entry& entry);

}  // namespace matcher::server
