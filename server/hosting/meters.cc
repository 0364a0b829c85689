#include "server/hosting/meters.h"

#include <variant>

#include "server/hosting/recent_waits.h"

namespace matcher::server {

void CallMeter::Record(const absl::Status& status, const Stopwatch& stopwatch) {
  if (status.ok()) latencies.Add(stopwatch.seconds());
  CountRefusal(status);
}

void CallMeter::CountRefusal(const absl::Status& status) {
  if (status.ok()) return;
  ++refusals[static_cast<size_t>(status.code())];
  if (on_refusal) on_refusal(status);
}

void Tally::Add(const Event& event) {
  const auto side_of = [&](const VisitPtr& visit) -> OfSide& { return sides[visit->agent.side]; };
  if (const auto* arrived = std::get_if<Arrived>(&event.what)) {
    ++side_of(arrived->visit).arrived;
  } else if (const auto* activated = std::get_if<Activated>(&event.what)) {
    ++side_of(activated->visit).activated;
  } else if (const auto* matched = std::get_if<Matched>(&event.what)) {
    ++matches;
    utility += matched->utility;
    rechecked_matches += matched->cause == MatchCause::kRecheck;
    start_delay += matched->start_time - event.time;
    side_of(matched->buyer).waits.Add(event.time - StartOfWait(*matched->buyer));
    side_of(matched->seller).waits.Add(event.time - StartOfWait(*matched->seller));
  } else if (const auto* withdrawn = std::get_if<Withdrawn>(&event.what)) {
    ++side_of(withdrawn->visit).withdrawn;
  } else if (const auto* expired = std::get_if<Expired>(&event.what)) {
    ++side_of(expired->visit).expired;
  } else if (const auto* declined = std::get_if<Declined>(&event.what)) {
    ++(declined->timed_out ? timeouts : declines);
    if (!declined->returned[Side::kBuyer]) ++side_of(declined->buyer).withdrawn;
    if (!declined->returned[Side::kSeller]) ++side_of(declined->seller).withdrawn;
  }
}

}  // namespace matcher::server
