#include "tests/matcher/market/oracle/fixture.h"

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"

namespace matcher::test {

Agent Buyer(std::string id, double value, Agent agent) {
  agent.id = std::move(id);
  agent.value = value;
  return agent;
}

Agent Seller(std::string id, double value, Agent agent) {
  agent.side = Side::kSeller;
  return Buyer(std::move(id), value, std::move(agent));
}

MarketConfig ByValue(Policy policy, MarketConfig config) {
  config.utility = SurplusUtility{};
  config.policy = std::move(policy);
  return config;
}

testing::AssertionResult Names(const absl::Status& status, const std::string& words) {
  if (absl::IsInvalidArgument(status) && absl::StrContains(status.message(), words))
    return testing::AssertionSuccess();
  return testing::AssertionFailure() << status << " does not name " << words;
}

void MarketTest::Open(MarketConfig config) {
  market_ = Market::Create(std::move(config)).value();
  events_.clear();
  told_ = 0;
}

std::string MarketTest::Arrive(Agent agent, double time) {
  return Tell(market_.Arrive(std::move(agent), time, events_));
}
std::string MarketTest::Withdraw(VisitRef visit, double time) {
  return Tell(market_.Withdraw(visit, time, events_));
}
std::string MarketTest::Update(VisitRef visit, AgentUpdate update, double time) {
  return Tell(market_.Update(visit, std::move(update), time, events_));
}
std::string MarketTest::DeclineLast(BySide<bool> returns, double time) {
  return Tell(market_.Decline(last_match_, returns, time, events_));
}
std::string MarketTest::DeclineLast(BySide<bool> returns, double retry_after, double time) {
  return Tell(market_.Decline(last_match_, returns, retry_after, time, events_));
}
std::string MarketTest::DeclineLast(BySide<bool> returns, const DeclineTerms& terms, double time) {
  return Tell(market_.Decline(last_match_, returns, terms, time, events_));
}
std::string MarketTest::AcceptLast(Side side, double time) {
  return Tell(market_.Accept(last_match_, side, time, events_));
}
std::string MarketTest::Match(BySide<VisitRef> visits, std::optional<double> utility, double time) {
  return Tell(market_.Match(visits, utility, time, events_));
}
std::string MarketTest::Reconfigure(MarketConfig config, double time) {
  return Tell(market_.Reconfigure(std::move(config), time, events_));
}
std::string MarketTest::Advance(double time) { return Tell(market_.AdvanceTime(time, events_)); }

std::string MarketTest::Tell(const absl::Status& status) {
  std::vector<std::string> parts;
  for (; told_ < events_.size(); ++told_) {
    const Event& event = events_[told_];
    const auto add = [&](const auto&... words) {
      parts.push_back(absl::StrCat(words..., "@", event.time));
    };
    if (const auto* match = std::get_if<Matched>(&event.what)) {
      last_match_ = match->match_id;
      add(match->buyer->agent.id, "+", match->seller->agent.id, "=", match->utility,
          match->start_time == event.time ? "" : absl::StrCat(" from ", match->start_time));
    } else if (const auto* expired = std::get_if<Expired>(&event.what)) {
      add(expired->visit->agent.id, " expired");
    } else if (const auto* activated = std::get_if<Activated>(&event.what)) {
      add(activated->visit->agent.id, " active");
    } else if (const auto* withdrawn = std::get_if<Withdrawn>(&event.what)) {
      add(withdrawn->visit->agent.id, " withdrew");
    } else if (const auto* declined = std::get_if<Declined>(&event.what)) {
      add(declined->timed_out ? "timed out" : "declined", declined->returned.buyer ? " buyer" : "",
          declined->returned.seller ? " seller" : "");
    }
  }
  if (!status.ok()) parts.push_back(absl::StatusCodeToString(status.code()));
  return absl::StrJoin(parts, ", ");
}

}  // namespace matcher::test
