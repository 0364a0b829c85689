#include "server/hosting/departures.h"

#include <string>

#include "server/storage/format/event_encoding.h"

namespace matcher::server {
namespace {

template <typename Use>
void ForEachLeaver(const v1::Event& event, Use use) {
  if (event.has_matched()) {
    use(event.matched().buyer(), v1::AGENT_STATE_MATCHED);
    use(event.matched().seller(), v1::AGENT_STATE_MATCHED);
  } else if (event.has_withdrawn()) {
    use(event.withdrawn(), v1::AGENT_STATE_WITHDRAWN);
  } else if (event.has_expired()) {
    use(event.expired(), v1::AGENT_STATE_EXPIRED);
  } else if (event.has_declined()) {
    const v1::Event::Decline& decline = event.declined();
    if (!decline.buyer_returned()) use(decline.buyer(), v1::AGENT_STATE_WITHDRAWN);
    if (!decline.seller_returned()) use(decline.seller(), v1::AGENT_STATE_WITHDRAWN);
  }
}

}  // namespace

void ForEachDeparture(const v1::Event& event, double wall_time,
                      absl::FunctionRef<void(const ExpiringQueue::Draft&)> use) {
  std::string bytes;
  ForEachLeaver(event, [&](const v1::Party& party, v1::AgentState) {
    if (bytes.empty()) bytes = event.SerializeAsString();
    use({party.agent_id(), party.token(), bytes, wall_time});
  });
}

std::optional<v1::GetAgentResponse> DescribeDeparture(const ExpiringQueue::Entry& entry) {
  v1::Event event;
  std::optional<v1::GetAgentResponse> departure;
  if (!event.ParseFromArray(entry.value().data(), static_cast<int>(entry.value().size())))
    return departure;
  FillStartTime(event);
  ForEachLeaver(event, [&](const v1::Party& party, v1::AgentState state) {
    if (party.token() != entry.token()) return;
    departure.emplace().set_state(state);
    *departure->mutable_party() = party;
    *departure->mutable_departure_time() = event.event_time();
    if (!event.has_matched()) return;
    *departure->mutable_match() = event.matched();
    departure->mutable_match()->clear_offer();  // Only the market knows if that is still open.
  });
  return departure;
}

}  // namespace matcher::server
