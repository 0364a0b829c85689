// The naive market's offers, declines, rests, longest waits and explanations.
#include <algorithm>
#include <memory>
#include <tuple>

#include "tests/matcher/market/oracle/naive_market.h"
#include "tests/matcher/market/oracle/naive_pairs.h"

namespace matcher::test {
namespace {

const VisitPtr& PartyOf(const Matched& match, Side side) {
  return side == Side::kBuyer ? match.buyer : match.seller;
}

}  // namespace

VisitPtr NaiveMarket::WithoutEndedRests(Visit visit, double now) {
  std::erase_if(visit.rests, [&](const Rest& rest) { return rest.until <= now; });
  return std::make_shared<Visit>(std::move(visit));
}

NaiveMarket::PastMatch* NaiveMarket::OpenMatchOf(const std::string& id, uint64_t token) {
  for (PastMatch& past : declinable_) {
    for (Side side : kSides) {
      const Visit& party = *PartyOf(past.match, side);
      if (party.agent.id == id && party.token == latest_tokens_[id] &&
          (token == 0 || token == party.token) && !past.withdrew[side])
        return &past;
    }
  }
  return nullptr;
}

VisitPtr NaiveMarket::Present(const std::string& id, uint64_t token) {
  const PastMatch* past = OpenMatchOf(id, token);
  if (past == nullptr || !past->match.offer) return Waiting(id, token);
  return past->match.buyer->agent.id == id ? past->match.buyer : past->match.seller;
}

absl::StatusCode NaiveMarket::WithdrawLate(const Withdraw& withdraw) {
  if (PastMatch* past = OpenMatchOf(withdraw.id, withdraw.token)) {
    const Side side = past->match.buyer->agent.id == withdraw.id ? Side::kBuyer : Side::kSeller;
    past->withdrew[side] = true;
    Emit(WithdrawnLate{past->match.match_id, PartyOf(past->match, side)});
  }
  return Code::kNotFound;
}

absl::StatusCode NaiveMarket::Do(const Decline& decline) {
  const auto past = std::ranges::find(declinable_, decline.match_id,
                                      [](const PastMatch& one) { return one.match.match_id; });
  if (past == declinable_.end()) return Code::kNotFound;
  Undo(*past, decline.returns, now_ + decline.retry_after.value_or(kNever), false, decline.ttl);
  return Code::kOk;
}

void NaiveMarket::Undo(PastMatch& past, BySide<bool> returns, double retry_time, bool timed_out,
                       std::optional<double> ttl) {
  const Matched match = past.match;
  BySide<uint32_t> timeouts;
  BySide<bool> silent;
  for (Side side : kSides) {
    const Visit& party = *PartyOf(match, side);
    returns[side] = returns[side] && !past.withdrew[side] && (ttl || party.deadline > now_) &&
                    party.agent.latest_start_time.value_or(kNever) > now_ &&
                    pairs().CanRead(party.agent) && latest_tokens_[party.agent.id] == party.token;
    if (match.offer && match.offer->awaited[side]) {
      const bool could_answer = !past.withdrew[Opposite(side)] && now_ <= match.offer->deadline;
      timeouts[side] = !could_answer ? party.timeouts : timed_out ? party.timeouts + 1 : 0;
    }
    const uint32_t limit = config_.offer ? config_.offer->max_timeouts : 3;
    silent[side] = returns[side] && timed_out && limit > 0 && timeouts[side] >= limit;
    if (silent[side]) returns[side] = false;
    --stats_.sides[side].matched;
    if (match.offer) --stats_.sides[side].offered;
    if (!returns[side]) ++stats_.sides[side].withdrawn;
  }
  declinable_.erase(declinable_.begin() + (&past - declinable_.data()));
  stats_.total_utility -= match.utility;
  if (timed_out) ++stats_.timed_out_offers;
  Emit(Declined{match.match_id, match.buyer, match.seller, returns, retry_time, timed_out, silent,
                timeouts, ttl});
  for (Side side : kSides) {
    if (!returns[side]) continue;
    Visit visit = *PartyOf(match, side);
    const std::string& other = PartyOf(match, Opposite(side))->agent.id;
    retry_time == kNever ? visit.declined.push_back(other)
                         : visit.rests.push_back({other, retry_time});
    if (retry_time != kNever && config_.offer && std::ranges::count(visit.tried, other) == 0)
      visit.tried.push_back(other);
    visit.timeouts = timeouts[side];
    if (ttl) {
      visit.agent.ttl = ttl;
      visit.deadline = std::max(now_, ActiveTime(visit)) + *ttl;
    }
    Enter(WithoutEndedRests(visit, now_));
  }
}

absl::StatusCode NaiveMarket::Do(const Accept& accept) {
  const auto past = std::ranges::find(declinable_, accept.match_id,
                                      [](const PastMatch& one) { return one.match.match_id; });
  if (past == declinable_.end()) return Code::kNotFound;
  std::optional<Offer>& offer = past->match.offer;
  if (offer && (past->withdrew.buyer || past->withdrew.seller)) return Code::kFailedPrecondition;
  if (!offer || !std::exchange(offer->awaited[accept.side], false)) return Code::kOk;
  if (!offer->awaited.buyer && !offer->awaited.seller) {
    offer.reset();
    for (Side side : kSides) --stats_.sides[side].offered;
  }
  Emit(Accepted{accept.match_id, PartyOf(past->match, accept.side), !offer});
  SetClock(now_);
  return Code::kOk;
}

absl::StatusCode NaiveMarket::Do(const Dispatch& dispatch) {
  const VisitPtr buyer = Waiting(dispatch.visits.buyer.id, dispatch.visits.buyer.token);
  const VisitPtr seller = Waiting(dispatch.visits.seller.id, dispatch.visits.seller.token);
  if (!buyer || !seller) return Code::kNotFound;
  const std::optional<double> own = AnyUtilityOf(*buyer, *seller);
  const std::optional<double> utility = dispatch.utility ? dispatch.utility : own;
  if (buyer->agent.side != Side::kBuyer || seller->agent.side != Side::kSeller || config_.paused ||
      scheduled_.contains(buyer->token) || scheduled_.contains(seller->token) ||
      (!own && !Judge(*buyer, *seller).lacks_only_a_score) || !(utility > config_.min_utility))
    return Code::kFailedPrecondition;
  Match(buyer, seller, *utility, MatchCause::kDispatcher);
  return Code::kOk;
}

absl::StatusCode NaiveMarket::Do(const Rematch& /*rematch*/) {
  LookAtEveryone(MatchCause::kRematch);
  return Code::kOk;
}

void NaiveMarket::LookAtEveryone(MatchCause cause) {
  untried_only_ = true;
  for (const VisitPtr& visit : ByPriority(Active())) {
    if (!visit->tried.empty() && Waiting(visit->agent.id)) Look(visit, cause);
  }
  untried_only_ = false;
  for (const VisitPtr& visit : ByPriority(Active())) {
    if (Waiting(visit->agent.id)) Look(visit, cause);
  }
}

double NaiveMarket::WaitLimit(const Visit& visit) const {
  const bool covered = config_.max_wait_for[visit.agent.side] && !scheduled_.contains(visit.token);
  return covered ? ActiveTime(visit) + config_.max_wait.value_or(kNever) : kNever;
}

bool NaiveMarket::Overdue(const Visit& visit) const { return WaitLimit(visit) <= now_; }

std::optional<Candidate> NaiveMarket::MostUseful(const Visit& seeker, double min_utility) const {
  std::optional<Candidate> best;
  for (const VisitPtr& other : waiting_) {
    const std::optional<double> utility = AnyUtilityOf(seeker, *other);
    if (utility > min_utility && (!best || Merit(seeker, {other, *utility}) > Merit(seeker, *best)))
      best = Candidate{other, *utility};
  }
  return best;
}

void NaiveMarket::TakeAnyMate(const VisitPtr& visit) {
  past_limit_.push_back(visit->token);
  UntriedFirst(visit, [&] {
    const std::optional<Candidate> best = MostUseful(*visit, config_.min_utility);
    if (!config_.paused && best) Match(visit, best->visit, best->utility, MatchCause::kMaxWait);
  });
}

bool NaiveMarket::PlayOneDispatchStep() {
  std::vector<VisitPtr> due;
  for (const VisitPtr& visit : waiting_) {
    if (Overdue(*visit) && std::ranges::count(past_limit_, visit->token) == 0) due.push_back(visit);
  }
  if (!due.empty()) {
    TakeAnyMate(ByPriority(due).front());
    return true;
  }
  if (RecheckOne()) return true;
  EndRests();
  for (PastMatch& past : declinable_) {
    if (!past.match.offer || past.match.offer->deadline > now_) continue;
    TimeOut(past);
    return true;
  }
  return ActivateOne();
}

void NaiveMarket::EndRests() {
  const auto first_end = [&](const VisitPtr& visit) {
    double end = kNever;
    if (scheduled_.contains(visit->token)) return end;
    for (const Rest& rest : visit->rests) end = std::min(end, rest.until);
    return end;
  };
  std::vector<VisitPtr> rested;
  while (true) {
    const auto visit = std::ranges::min_element(waiting_, {}, first_end);
    if (visit == waiting_.end() || first_end(*visit) > now_) break;
    Emit(Rested{*visit});
    rested.push_back(*visit = WithoutEndedRests(**visit, now_));
  }
  for (const VisitPtr& visit : rested) {
    if (Waiting(visit->agent.id)) Look(visit, MatchCause::kRetry);
  }
}

void NaiveMarket::TimeOut(PastMatch& past) {
  Undo(past, {true, true}, now_ + *past.match.offer->retry_after, true);
}

double NaiveMarket::NextDispatchTime() const {
  double next = kNever;
  for (const VisitPtr& visit : waiting_) {
    if (!Overdue(*visit)) next = std::min(next, WaitLimit(*visit));
    if (scheduled_.contains(visit->token)) {
      next = std::min(next, ActiveTime(*visit));
      continue;
    }
    for (const Rest& rest : visit->rests) next = std::min(next, rest.until);
  }
  for (const PastMatch& past : declinable_) {
    if (past.match.offer) next = std::min(next, past.match.offer->deadline);
  }
  for (const auto& [token, time] : rechecks_) next = std::min(next, time);
  return next;
}

std::optional<double> NaiveMarket::Lack(const Visit& seeker, const Candidate& mate) const {
  const Policy& policy = config_.policy;
  const auto own = [&](const auto& both) {
    return seeker.agent.side == Side::kBuyer ? both.buyer : both.seller.value_or(both.buyer);
  };
  const auto unless_above = [](double number, double threshold) {
    return number > threshold ? std::nullopt : std::optional(threshold - number);
  };
  if (const auto* population = std::get_if<PopulationThreshold>(&policy)) {
    const uint64_t count = std::ranges::count_if(Active(), [&](const VisitPtr& other) {
      return other->agent.side != seeker.agent.side && ClassesAgree(seeker.agent, other->agent);
    });
    return count >= own(*population) ? std::nullopt
                                     : std::optional<double>(own(*population) - count);
  }
  if (const auto* rule = std::get_if<UtilityThreshold>(&policy))
    return unless_above(Merit(seeker, mate), own(*rule));
  if (const auto* rule = std::get_if<LastCall>(&policy))
    return unless_above(Merit(seeker, mate), rule->threshold);
  if (const auto* rule = std::get_if<Priced>(&policy))
    return unless_above(Merit(seeker, mate) - mate.price,
                        rule->margin + Price(policy, seeker.agent));
  return std::holds_alternative<Greedy>(policy) ? std::nullopt : std::optional(kNever);
}

std::vector<VisitPtr> NaiveMarket::ByPriority(std::vector<VisitPtr> visits) const {
  std::ranges::stable_sort(
      visits, {}, [&](const VisitPtr& visit) { return -pairs().OwnPriority(*visit, now_); });
  return visits;
}

uint64_t NaiveMarket::PlaceInLine(const Visit& visit) const {
  const auto wishes = [](const Agent& agent) {
    return std::tuple(agent.side, std::set(agent.accepts.begin(), agent.accepts.end()),
                      std::set(agent.required_tags.begin(), agent.required_tags.end()),
                      agent.ranges);
  };
  const auto standing = [&](const Visit& one) {
    return std::pair(-pairs().OwnPriority(one, now_), one.token);
  };
  return std::ranges::count_if(Active(), [&](const VisitPtr& other) {
    return wishes(other->agent) == wishes(visit.agent) && standing(*other) <= standing(visit);
  });
}

absl::StatusCode NaiveMarket::Do(const Why& why) {
  const VisitPtr seeker = Waiting(why.visit.id, why.visit.token);
  if (!seeker) return Code::kNotFound;
  Explanation& said = answer_.explanation.emplace();
  for (const VisitPtr& other : Active()) {
    if (other->agent.side == seeker->agent.side) continue;
    ++said.other_side;
    if (const auto count = Judge(*seeker, *other).objection) ++(said.ruled_out.*count);
  }
  if (scheduled_.contains(seeker->token)) {
    said = {.reason = WaitReason::kScheduled, .other_side = said.other_side};
    return Code::kOk;
  }
  said.place_in_line = PlaceInLine(*seeker);
  const auto say = [&](WaitReason reason, double shortfall = 0) {
    said.reason = config_.paused ? WaitReason::kPaused : reason;
    said.shortfall = shortfall;
    return Code::kOk;
  };
  const std::vector<Candidate> mates = Mates(*seeker, 1);
  said.best = mates.empty() ? MostUseful(*seeker, -kNever) : mates[0];
  if (said.other_side == 0) return say(WaitReason::kNobodyWaits);
  if (!said.best) return say(WaitReason::kNoneCompatible);
  const double utility = said.best->utility;
  if (mates.empty()) return say(WaitReason::kBelowMinUtility, config_.min_utility - utility);
  const auto* batch = std::get_if<Batch>(&config_.policy);
  const auto* plan = std::get_if<Plan>(&config_.policy);
  if (batch != nullptr || plan != nullptr || std::holds_alternative<BatchRandom>(config_.policy)) {
    const double floor = batch != nullptr ? batch->floor : plan != nullptr ? plan->floor : 0;
    if (const VisitPtr mate =
            plan != nullptr ? PlannedMate(seeker, said.best->visit, floor) : nullptr) {
      said.best = Candidate{mate};
      return say(WaitReason::kPlanned);
    }
    const double merit = Merit(*seeker, *said.best);
    return merit > floor ? say(WaitReason::kNextBatch)
                         : say(WaitReason::kBelowThreshold, floor - merit);
  }
  std::optional<double> lack = Lack(*seeker, *said.best);
  if (!lack)
    lack = Lack(*said.best->visit, {seeker, utility, Price(config_.policy, seeker->agent)});
  if (!lack) return say(WaitReason::kAwaitsRematch);
  return say(std::holds_alternative<PopulationThreshold>(config_.policy)
                 ? WaitReason::kPoolTooSmall
                 : WaitReason::kBelowThreshold,
             *lack);
}

}  // namespace matcher::test
