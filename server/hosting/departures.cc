#include "server/hosting/departures.h"

#include <variant>

#include "server/storage/format/event_encoding.h"

namespace matcher::server {
namespace {

const v1::Party& PartyOf(const v1::Event& event, uint64_t token) {
  const auto either = [&](const auto& pair) -> const v1::Party& {
    return pair.buyer().token() == token ? pair.buyer() : pair.seller();
  };
  if (event.has_matched()) return either(event.matched());
  if (event.has_declined()) return either(event.declined());
  return event.has_expired() ? event.expired() : event.withdrawn();
}

}  // namespace

void ForEachDeparture(const Event& event, absl::FunctionRef<void(const Visit&)> use) {
  if (const auto* matched = std::get_if<Matched>(&event.what)) {
    use(*matched->buyer);
    use(*matched->seller);
  } else if (const auto* withdrawn = std::get_if<Withdrawn>(&event.what)) {
    use(*withdrawn->visit);
  } else if (const auto* expired = std::get_if<Expired>(&event.what)) {
    use(*expired->visit);
  } else if (const auto* declined = std::get_if<Declined>(&event.what)) {
    if (!declined->returned.buyer) use(*declined->buyer);
    if (!declined->returned.seller) use(*declined->seller);
  }
}

std::optional<v1::GetAgentResponse> DescribeDeparture(const ExpiringQueue::Entry& entry) {
  v1::Event event;
  if (!event.ParseFromArray(entry.value().data(), static_cast<int>(entry.value().size())))
    return std::nullopt;
  FillStartTime(event);
  v1::GetAgentResponse departure;
  *departure.mutable_party() = PartyOf(event, entry.token());
  if (departure.party().token() != entry.token()) return std::nullopt;
  departure.set_state(event.has_matched()   ? v1::AGENT_STATE_MATCHED
                      : event.has_expired() ? v1::AGENT_STATE_EXPIRED
                                            : v1::AGENT_STATE_WITHDRAWN);
  *departure.mutable_departure_time() = event.event_time();
  if (event.has_matched()) {
    *departure.mutable_match() = event.matched();
    departure.mutable_match()->clear_offer();  // Only the market knows if that is still open.
  }
  return departure;
}

}  // namespace matcher::server
