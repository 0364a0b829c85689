// Remembers a visit that has ended, by storing its final event under its id and token.
#pragma once

#include <optional>

#include "absl/functional/function_ref.h"
#include "matcher/v1/matcher.pb.h"
#include "server/storage/format/expiring_queue.h"

namespace matcher::server {

// Passes `use` an entry for each visit that the event ends.
void ForEachDeparture(const v1::Event& event, double wall_time,
                      absl::FunctionRef<void(const ExpiringQueue::Draft&)> use);

// Unset if the entry is garbled.
std::optional<v1::GetAgentResponse> DescribeDeparture(const ExpiringQueue::Entry& entry);

}  // namespace matcher::server
