// What the calls have in common.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/agents.h"
#include "proto/convert/events.h"
#include "proto/convert/times.h"
#include "server/hosting/journaled_market.h"
#include "server/hosting/markets.h"

namespace matcher::server {

// A page ends once it has this much. One more item still fits a client's default of 4 MiB.
inline constexpr size_t kPageBytes = size_t{1} << 20;

inline int PageSize(uint32_t asked) {
  return asked == 0 ? 100 : static_cast<int>(std::min(asked, 1000U));
}

// Returns true, and sets the next page's token, if the page has no room for more markets.
inline bool EndsPage(const v1::ListMarketsRequest& request, size_t bytes,
                     v1::ListMarketsResponse& page) {
  if (page.markets_size() < PageSize(request.page_size()) && bytes < kPageBytes) return false;
  page.set_next_page_token(page.markets().rbegin()->name());
  return true;
}

// A read shows nobody whose deadline has passed, even if the scheduler is late. In the midst of
// long work, it shows the market as far as that has come.
inline absl::Status ReadIn(Markets& markets, const std::string& name,
                           absl::FunctionRef<absl::Status(const JournaledMarket&)> read) {
  ASSIGN_OR_RETURN(const std::shared_ptr<HostedMarket> hosted, markets.Find(name));
  HostedMarket::Turn turn(*hosted, HostedMarket::Access::kRead);
  RETURN_IF_ERROR(turn.status());
  JournaledMarket& market = turn.market();
  market.CatchUp();
  return turn.Commit(market.exists() ? read(market) : market.CheckExists());
}

// Finds the command's own event, or returns null. That event is the last of its kind, since it
// comes after any events that were due and before the matches that the command made.
template <typename Own, typename AddMatch>
const Own* ReadOutcome(const std::vector<Event>& events, AddMatch add_match) {
  const auto own = std::find_if(events.rbegin(), events.rend(), [](const Event& event) {
    return std::holds_alternative<Own>(event.what);
  });
  if (own == events.rend()) return nullptr;
  for (auto later = own.base(); later != events.end(); ++later) {
    if (const auto* matched = std::get_if<Matched>(&later->what))
      ToProto(*matched, later->time, add_match());
  }
  return &std::get<Own>(own->what);
}

template <typename Request>
absl::StatusOr<Agent> AgentOf(const Request& request) {
  if (!request.has_agent()) return Invalid("agent is missing");
  return FromProto(request.agent());
}

// What became of a visit that is not waiting; with token 0, of the id's latest.
absl::StatusOr<v1::GetAgentResponse> FindDeparture(const JournaledMarket& market, VisitRef visit);

// When a write happens, by the market's clock.
template <typename Request>
absl::StatusOr<double> TimeOf(const JournaledMarket& market, const Request& request) {
  if (market.on_event_time()) {
    if (!request.has_event_time())
      return Invalid("event_time is missing; this market's clock is CLOCK_EVENT_TIME");
    ASSIGN_OR_RETURN(const double time, Seconds("event_time", request.event_time()));
    if constexpr (!std::is_same_v<Request, v1::AdvanceTimeRequest>)
      RETURN_IF_ERROR(market.CheckEventTime(time));
    return time;
  }
  if (request.has_event_time())
    return Invalid("event_time is given, but this market's clock is the server's");
  return market.write_time();
}

// Lets `decide` answer, unless the request id has an answer already. A unary message and its
// streamed twin number their fields alike, so they share fingerprints and remembered answers.
template <typename Request, typename Response>
absl::Status DecideOnce(HostedMarket::Turn& turn, WriteKind kind, const Request& request,
                        Response& response,
                        absl::Status (*decide)(JournaledMarket&, const Request&, Response&)) {
  JournaledMarket::Write write{kind, request.request_id(), request, response};
  return turn.Decide([&] {
    JournaledMarket& market = turn.market();
    if (std::optional<absl::Status> answer = market.BeginWrite(write)) return *std::move(answer);
    return market.FinishWrite(write, decide(market, request, response));
  });
}

// Like the function above, but takes its own turn at the market and commits it.
template <typename Request, typename Response>
absl::Status WriteOnce(HostedMarket& hosted, WriteKind kind, const Request& request,
                       Response& response,
                       absl::Status (*decide)(JournaledMarket&, const Request&, Response&)) {
  HostedMarket::Turn turn(hosted);
  return turn.Commit(DecideOnce(turn, kind, request, response, decide));
}

template <typename Request, typename Response>
absl::Status WriteIn(Markets& markets, const std::string& name, WriteKind kind,
                     const Request& request, Response& response,
                     absl::Status (*decide)(JournaledMarket&, const Request&, Response&)) {
  ASSIGN_OR_RETURN(const std::shared_ptr<HostedMarket> hosted, markets.Find(name));
  return WriteOnce(*hosted, kind, request, response, decide);
}

}  // namespace matcher::server
