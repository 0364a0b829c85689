#include "tests/matcher/market/oracle/command.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_format.h"
#include "matcher/base/overloaded.h"
#include "matcher/base/stable_hash.h"

namespace matcher::test {
namespace {

using absl::StrAppendFormat;

void Add(const VisitPtr& visit, Record& record) {
  StrAppendFormat(&record.text, " %s#%d", visit->agent.id, visit->token);
  record.visits.push_back(*visit);
}

void Add(const Matched& match, Record& record) {
  StrAppendFormat(&record.text, " match %d of %.17g, cause %d, starts %.17g:", match.match_id,
                  match.utility, static_cast<int>(match.cause), match.start_time);
  if (match.arm) StrAppendFormat(&record.text, " arm %d", static_cast<int>(*match.arm));
  if (const std::optional<Offer>& offer = match.offer) {
    StrAppendFormat(&record.text, " offer until %.17g, awaits %d %d, rest %.17g", offer->deadline,
                    offer->awaited.buyer, offer->awaited.seller,
                    offer->retry_after.value_or(kNever));
  }
  Add(match.buyer, record);
  Add(match.seller, record);
}

void Add(const MarketConfig& config, Record& record) {
  StrAppendFormat(&record.text, " policy %d, paused %d, min %.17g", config.policy.index(),
                  config.paused, config.min_utility);
  if (const auto* own = std::get_if<FormulaUtility>(&config.utility)) record.text += own->formula;
  StrAppendFormat(&record.text, " utility %d [%s] [%s] [%s]", config.utility.index(), config.allow,
                  config.priority, config.travel_time);
}

void Add(const Event& event, Record& record) {
  StrAppendFormat(&record.text, "\n%d at %.17g: kind %d", event.sequence, event.time,
                  event.what.index());
  std::visit(Overloaded{[&](const Matched& matched) { Add(matched, record); },
                        [&](const Declined& declined) {
                          StrAppendFormat(
                              &record.text, " match %d, returned %d %d, until %.17g, timed out %d",
                              declined.match_id, declined.returned.buyer, declined.returned.seller,
                              declined.retry_time, declined.timed_out);
                          StrAppendFormat(&record.text, ", missed %d %d, silent %d %d",
                                          declined.timeouts.buyer, declined.timeouts.seller,
                                          declined.reached_max_timeouts.buyer,
                                          declined.reached_max_timeouts.seller);
                          StrAppendFormat(&record.text, ", ttl %.17g", declined.ttl.value_or(-1));
                          Add(declined.buyer, record);
                          Add(declined.seller, record);
                        },
                        [&](const Reconfigured& change) { Add(*change.config, record); },
                        [&](const Retuned& retuned) {
                          StrAppendFormat(&record.text, " %x", StableHash(retuned.forecast));
                        },
                        [](const Deferred& /*deferred*/) {},
                        [&](const auto& what) {
                          Add(what.visit, record);
                          if constexpr (requires { what.match_id; })
                            StrAppendFormat(&record.text, " match %d", what.match_id);
                          if constexpr (requires { what.confirmed; })
                            StrAppendFormat(&record.text, " confirmed %d", what.confirmed);
                          if constexpr (requires { what.scores_cleared; })
                            StrAppendFormat(&record.text, " cleared %d", what.scores_cleared);
                          if constexpr (requires { what.scores; }) {
                            for (const auto& [id, utility, ttl, token] : what.scores)
                              StrAppendFormat(&record.text, " %s#%d=%.17g for %.17g", id, token,
                                              utility, ttl.value_or(kNever));
                            for (const std::string& id : what.ignored_scores)
                              StrAppendFormat(&record.text, " ignored %s", id);
                          }
                        }},
             event.what);
}

}  // namespace

Answer Execute(Market& market, const Command& command) {
  Answer answer;
  const double time = command.time;
  std::vector<Event>& events = answer.events;
  const Overloaded call{
      [&](const Agent& agent) { return market.Arrive(agent, time, events); },
      [&](const ObservedArrival& c) {
        return market.Arrive(c.agent, c.observed_time, time, events);
      },
      [&](const Resume&) { return market.Resume(time, events); },
      [&](const Withdraw& c) {
        return market.Withdraw({c.id, c.token}, time, events);
      },
      [&](const Update& c) {
        return market.Update({c.id, c.token}, c.change, time, events);
      },
      [&](const Decline& c) {
        if (c.ttl)
          return market.Decline(c.match_id, c.returns, {c.retry_after, c.ttl}, time, events);
        return c.retry_after ? market.Decline(c.match_id, c.returns, *c.retry_after, time, events)
                             : market.Decline(c.match_id, c.returns, time, events);
      },
      [&](const Accept& c) { return market.Accept(c.match_id, c.side, time, events); },
      [&](const Dispatch& c) {
        const auto& [buyer, seller] = c.visits;
        return market.Match({{buyer.id, buyer.token}, {seller.id, seller.token}}, c.utility, time,
                            events);
      },
      [&](const Rematch&) { return market.Rematch(time, events); },
      [&](const Why& c) {
        auto found = market.Explain({c.visit.id, c.visit.token});
        if (found.ok()) answer.explanation = *found;
        return found.status();
      },
      [&](const MarketConfig& config) {
        return market.Reconfigure(config, /*rematch=*/false, time, events);
      },
      [&](const NewConfig& c) { return market.Reconfigure(c.config, time, events); },
      [&](const Advance&) { return market.AdvanceTime(time, events); },
      [&](const Find& c) {
        auto found = market.FindCandidates(c.agent, c.k);
        if (found.ok()) answer.candidates = *found;
        return found.status();
      }};
  answer.code = std::visit(call, command.what).code();
  return answer;
}

Record RecordOf(const Answer& answer) {
  Record record{absl::StatusCodeToString(answer.code)};
  for (const Event& event : answer.events) Add(event, record);
  for (const auto& [visit, utility, price] : answer.candidates) {
    StrAppendFormat(&record.text, "\ncandidate of %.17g at price %.17g:", utility, price);
    Add(visit, record);
  }
  if (const std::optional<Explanation>& why = answer.explanation) {
    const auto& [classes, distance, tags, ranges, exclusion, unscored, allow, start] =
        why->ruled_out;
    StrAppendFormat(&record.text, "\nreason %d, lacks %.6g, of %d ruled out %d %d %d %d %d %d",
                    static_cast<int>(why->reason),
                    static_cast<float>(std::clamp(why->shortfall, 1e-9, 1e30)), why->other_side,
                    classes, distance, tags, ranges, exclusion, unscored);
    StrAppendFormat(&record.text, " %d %d, place %d", allow, start, why->place_in_line);
    if (why->best) Add(why->best->visit, record);
  }
  return record;
}

Record RecordOf(const Snapshot& snapshot) {
  Record record{absl::StrFormat(
      "event %d at %.17g (batch %d), now %.17g, first %.17g, shape %d %d, total %.17g",
      snapshot.sequence, snapshot.last_event_time, snapshot.last_event_was_batch, snapshot.time,
      snapshot.first_arrival_time.value_or(kNever), snapshot.uses_locations, snapshot.dimensions,
      snapshot.stats.total_utility)};
  Add(snapshot.config, record);
  for (Side side : kSides) {
    const SideStats& stats = snapshot.stats.sides[side];
    StrAppendFormat(&record.text, "\ncounts %d %d %d %d %d %d %d", stats.arrived, stats.waiting,
                    stats.matched, stats.withdrawn, stats.expired, stats.offered,
                    snapshot.stats.timed_out_offers);
  }
  StrAppendFormat(&record.text, " learned %x %x, measured %x", StableHash(snapshot.learned.bytes),
                  StableHash(snapshot.trial_learned.bytes), StableHash(snapshot.trial_ledger));
  for (const std::string& name : snapshot.classes) StrAppendFormat(&record.text, " %s", name);
  for (const PackedVisit& visit : snapshot.waiting) Add(visit.Unpack(), record);
  for (const auto& [id, visits, utility, cause, time, came_back, withdrew, offer, start_time] :
       snapshot.matches) {
    StrAppendFormat(&record.text, "\nat %.17g, back %d %d, withdrew %d %d", time, came_back.buyer,
                    came_back.seller, withdrew.buyer, withdrew.seller);
    Add(Matched{id, visits.buyer.Unpack(), visits.seller.Unpack(), utility, cause, offer,
                start_time.value_or(time)},
        record);
  }
  for (const auto& [tokens, utility, deadline] : snapshot.scores)
    StrAppendFormat(&record.text, " %d-%d=%.17g until %.17g", tokens.buyer, tokens.seller, utility,
                    deadline);
  return record;
}

}  // namespace matcher::test
