#include "tests/matcher/market/oracle/naive_market.h"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <memory>

#include "gtest/gtest.h"
#include "matcher/base/random.h"
#include "tests/matcher/market/oracle/brute_force.h"
#include "tests/matcher/market/oracle/naive_pairs.h"

namespace matcher::test {
namespace {

bool Older(const VisitPtr& a, const VisitPtr& b) { return a->token < b->token; }

template <typename Condition>
VisitPtr Oldest(const std::vector<VisitPtr>& visits, Condition condition) {
  for (const VisitPtr& visit : visits) {
    if (condition(*visit)) return visit;
  }
  return nullptr;
}

}  // namespace

Answer NaiveMarket::Execute(const Command& command, const Answer& proposed) {
  answer_ = {};
  proposed_ = proposed;
  if (std::holds_alternative<Resume>(command.what)) {
    PlayAllAt(std::max(now_, command.time));
  } else if (!std::holds_alternative<Find>(command.what) &&
             !std::holds_alternative<Why>(command.what)) {
    PlayOut(std::max(now_, command.time), std::holds_alternative<Advance>(command.what));
  }
  answer_.code = std::visit([&](const auto& what) { return Do(what); }, command.what);
  ExpireDue();
  return answer_;
}

absl::StatusCode NaiveMarket::Do(Agent agent, std::optional<double> observed_time) {
  if (Present(agent.id)) return Code::kAlreadyExists;
  if (waiting_.size() + 2 * stats_.sides.buyer.offered >= config_.max_waiting)
    return Code::kResourceExhausted;
  if (!first_arrival_) first_arrival_ = now_;
  FindArm();
  const std::vector<Score> scores = std::exchange(agent.scores, {});
  Visit visit{agent, sequence_ + 1, now_, now_ + Ttl(agent), {}, {}, observed_time};
  if (IsEarly(agent)) Schedule(visit);
  Arrived arrived{std::make_shared<Visit>(visit)};
  TakeScores(scores, arrived);
  latest_tokens_[agent.id] = arrived.visit->token;
  ++stats_.sides[agent.side].arrived;
  Emit(arrived);
  Enter(arrived.visit);
  return Code::kOk;
}

absl::StatusCode NaiveMarket::Do(const Withdraw& withdraw) {
  const VisitPtr visit = Waiting(withdraw.id, withdraw.token);
  if (!visit) return WithdrawLate(withdraw);
  Leave(visit, &SideStats::withdrawn);
  Emit(Withdrawn{visit});
  return Code::kOk;
}

absl::StatusCode NaiveMarket::Do(const Update& update) {
  const VisitPtr before = Present(update.id, update.token);
  if (!before) return Code::kNotFound;
  const auto after = std::make_shared<Visit>(*before);
  AgentUpdate change = update.change;
  if (change.observed_time.value_or(kNever) < before->observed_time.value_or(-kNever)) {
    if (!change.ttl || std::max(now_, ActiveTime(*before)) + *change.ttl <= before->deadline)
      return Code::kOk;
    change = {.ttl = change.ttl};
  }
  if (change.observed_time) after->observed_time = change.observed_time;
  Agent& agent = after->agent;
  agent.max_distance = change.max_distance.value_or(agent.max_distance);
  agent.tags = change.tags.value_or(agent.tags);
  agent.required_tags = change.required_tags.value_or(agent.required_tags);
  agent.attributes = change.attributes.value_or(agent.attributes);
  agent.ranges = change.ranges.value_or(agent.ranges);
  agent.value = change.value.value_or(agent.value);
  if (change.location) agent.location = change.location;
  agent.features = change.features.value_or(agent.features);
  agent.agent_class = change.agent_class.value_or(agent.agent_class);
  agent.accepts = change.accepts.value_or(agent.accepts);
  agent.excludes = change.excludes.value_or(agent.excludes);
  agent.metadata = change.metadata.value_or(agent.metadata);
  agent.ready_time = change.ready_time.value_or(agent.ready_time);
  agent.latest_start_time = change.latest_start_time.value_or(agent.latest_start_time);
  if (change.ttl) agent.ttl = change.ttl;
  if (agent.ready_time != before->agent.ready_time &&
      (ActiveTime(*before) > now_ || IsEarly(agent))) {
    Schedule(*after);
  } else if (change.ttl) {
    after->deadline = std::max(now_, ActiveTime(*after)) + *change.ttl;
  }
  Updated updated{.visit = after, .scores_cleared = change.clear_scores};
  std::erase_if(scores_, [&](const auto& score) {
    return change.clear_scores &&
           (score.first.first == after->token || score.first.second == after->token);
  });
  TakeScores(change.scores, updated);
  Emit(updated);
  if (PastMatch* offer = OpenMatchOf(update.id)) {
    (agent.side == Side::kBuyer ? offer->match.buyer : offer->match.seller) = after;
    return Code::kOk;
  }
  if (scheduled_.contains(before->token)) {
    *std::ranges::find(waiting_, before) = after;
    ActivateOne();
    return Code::kOk;
  }
  Leave(before, nullptr);
  Enter(after);
  return Code::kOk;
}

absl::StatusCode NaiveMarket::Do(const MarketConfig& config) {
  const NaivePairs next(config, book_);
  std::vector<VisitPtr> present = waiting_;
  for (const PastMatch& past : declinable_) {
    if (past.match.offer) present.insert(present.end(), {past.match.buyer, past.match.seller});
  }
  for (const VisitPtr& visit : present) {
    if (!next.CanRead(visit->agent)) return Code::kFailedPrecondition;
  }
  if (!next.ReadsScores()) scores_.clear();
  const bool moves_bookings = config.lookahead != config_.lookahead;
  config_ = config;
  control_ = config.policy;
  FindArm();
  for (VisitPtr& visit : waiting_) {
    if (!moves_bookings || !scheduled_.contains(visit->token)) continue;
    Visit moved = *visit;
    Schedule(moved);
    visit = std::make_shared<Visit>(moved);
  }
  for (const VisitPtr& visit : Active()) PlanRecheck(*visit);
  Emit(Reconfigured{std::make_shared<MarketConfig>(config)});
  called_.clear();
  past_limit_.clear();
  PlayOut(now_, false);
  return Code::kOk;
}

absl::StatusCode NaiveMarket::Do(const NewConfig& change) {
  const Code code = Do(change.config);
  return code == Code::kOk ? Do(Rematch{}) : code;
}

absl::StatusCode NaiveMarket::Do(const Advance& /*advance*/) { return Code::kOk; }

absl::StatusCode NaiveMarket::Do(const Find& find) {
  Visit seeker{find.agent, 0, now_};
  if (const VisitPtr same = Present(find.agent.id); same && same->agent.side == find.agent.side) {
    seeker.arrival_time = std::min(now_, ActiveTime(*same));
    seeker.declined = same->declined;
    std::ranges::copy_if(same->rests, std::back_inserter(seeker.rests),
                         [&](const Rest& rest) { return rest.until > now_; });
  }
  Arrived lookup{std::make_shared<Visit>(seeker)};
  TakeScores(find.agent.scores, lookup);
  answer_.candidates = Mates(*lookup.visit, find.k);
  std::erase_if(scores_, [](const auto& score) { return score.first.first == 0; });
  return Code::kOk;
}

double NaiveMarket::NextDueTime() const {
  double due = std::min({BatchTime(NextBatch()), NextDispatchTime(), NextSwitch(now_)});
  for (const VisitPtr& visit : waiting_)
    due = std::min({due, DueToExpire(*visit), CallTime(*visit)});
  return due;
}

// At each instant: a switch, then last calls, then deadlines, then max_wait, rechecks, rests,
// offers and activations, then the batch.
void NaiveMarket::PlayOut(double time, bool close_instant) {
  SetClock(now_);
  while (true) {
    if (Switch()) LookAtEveryone(MatchCause::kSwitch);
    while (const VisitPtr visit = Oldest(waiting_, [&](auto& v) { return CallTime(v) == now_; }))
      MakeLastCall(visit);
    ExpireDue();
    while (PlayOneDispatchStep()) {
    }
    const uint64_t batch = NextBatch();
    if (BatchTime(batch) == now_ && batch != closed_batch_ && (now_ < time || close_instant))
      RunBatch(batch);
    if (now_ == time) return;
    double next = std::min({time, NextDispatchTime(), NextSwitch(now_),
                            BatchTime(BatchTime(batch) == now_ ? batch + 1 : batch)});
    for (const VisitPtr& visit : waiting_)
      next = std::min({next, DueToExpire(*visit), CallTime(*visit)});
    SetClock(next);
  }
}

// After downtime: each kind of thing that came due, in the order in which its members did.
void NaiveMarket::PlayAllAt(double time) {
  const auto by = [&](auto due) {
    std::vector<VisitPtr> visits = waiting_;
    std::erase_if(visits, [&](const VisitPtr& visit) { return due(*visit) > time; });
    std::ranges::stable_sort(visits, {}, [&](const VisitPtr& visit) { return due(*visit); });
    return visits;
  };
  bool switched = false;
  while (NextSwitch(now_) <= time) {
    SetClock(NextSwitch(now_));
    switched = Switch();
  }
  uint64_t missed_batch = 0;
  for (uint64_t batch = NextBatch(); now_ < time && BatchTime(batch) <= time; ++batch)
    missed_batch = BatchTime(batch) != batch_match_time_ ? batch : 0;
  SetClock(time);
  for (const VisitPtr& visit : Active()) PlanRecheck(*visit);
  for (const VisitPtr& visit : by([&](const Visit& v) { return DueToExpire(v); })) {
    Leave(visit, &SideStats::expired);
    Emit(Expired{visit});
  }
  for (const VisitPtr& visit : by([&](const Visit& v) {
         return CallTime(v) == now_ ? ExpiryTime(v) - std::get<LastCall>(config_.policy).lead_time
                                    : kNever;
       })) {
    if (Waiting(visit->agent.id)) MakeLastCall(visit);
  }
  for (const VisitPtr& visit : ByPriority(by([&](const Visit& v) { return WaitLimit(v); }))) {
    if (Waiting(visit->agent.id) && std::ranges::count(past_limit_, visit->token) == 0)
      TakeAnyMate(visit);
  }
  EndRests();
  while (ActivateOne()) {
  }
  if (switched) LookAtEveryone(MatchCause::kSwitch);
  if (missed_batch != 0) RunBatch(missed_batch);
  while (true) {
    const auto deadline = [](const PastMatch& past) {
      return past.match.offer ? past.match.offer->deadline : kNever;
    };
    const auto first = std::ranges::min_element(declinable_, {}, deadline);
    if (first == declinable_.end() || deadline(*first) > now_) return;
    TimeOut(*first);
  }
}

void NaiveMarket::SetClock(double time) {
  now_ = time;
  std::erase_if(declinable_, [&](const PastMatch& past) {
    return !past.match.offer && now_ >= past.time + config_.decline_window;
  });
  while (declinable_.size() - stats_.sides.buyer.offered > config_.max_waiting) {
    declinable_.erase(
        std::ranges::find_if(declinable_, [](const PastMatch& past) { return !past.match.offer; }));
  }
}

double NaiveMarket::CallTime(const Visit& visit) const {
  const auto* policy = std::get_if<LastCall>(&config_.policy);
  if (policy == nullptr || std::ranges::count(called_, visit.token) > 0 ||
      scheduled_.contains(visit.token))
    return kNever;
  return std::max(now_, ExpiryTime(visit) - policy->lead_time);
}

double NaiveMarket::BatchTime(uint64_t number) const {
  double window = kNever;
  if (const auto* batch = std::get_if<Batch>(&config_.policy)) window = batch->window;
  if (const auto* batch = std::get_if<BatchRandom>(&config_.policy)) window = batch->window;
  if (const auto* plan = std::get_if<Plan>(&config_.policy)) window = plan->window;
  return first_arrival_.value_or(kNever) + static_cast<double>(number) * window;
}

uint64_t NaiveMarket::NextBatch() const {
  uint64_t number = 1;
  while (BatchTime(number) < now_) ++number;
  return number;
}

void NaiveMarket::RunBatch(uint64_t number) {
  BySide<std::vector<VisitPtr>> members;
  for (const VisitPtr& visit : Active()) members[visit->agent.side].push_back(visit);
  const Side thin = members.buyer.size() < members.seller.size() ? Side::kBuyer : Side::kSeller;
  if (config_.paused) members = {};
  std::vector<VisitPtr>& thick = members[Opposite(thin)];
  double floor = 0;
  if (const auto* random = std::get_if<BatchRandom>(&config_.policy)) {
    Random(random->seed, number).Shuffle(thick);
    thick.resize(members[thin].size());
  } else if (const auto* plan = std::get_if<Plan>(&config_.policy)) {
    floor = plan->floor;
  } else {
    floor = std::get<Batch>(config_.policy).floor;
  }
  BySide<std::vector<VisitPtr>> left = members;
  std::vector<Matched> pairs;
  for (size_t next = answer_.events.size(); next < proposed_.events.size(); ++next) {
    const auto* match = std::get_if<Matched>(&proposed_.events[next].what);
    if (match == nullptr || match->cause != MatchCause::kBatch ||
        proposed_.events[next].time != now_)
      break;
    const Matched& pair = pairs.emplace_back(
        Matched{0, Waiting(match->buyer->agent.id), Waiting(match->seller->agent.id)});
    ASSERT_EQ(std::ranges::count(members.buyer, pair.buyer), 1);
    ASSERT_EQ(std::ranges::count(members.seller, pair.seller), 1);
    ASSERT_GT(Weight(*pair.buyer, *pair.seller, floor, Tried(*pair.buyer, *pair.seller)), 0);
    ASSERT_TRUE(MustLeave(*pair.buyer, *pair.seller));
    if (Tried(*pair.buyer, *pair.seller)) continue;
    ASSERT_EQ(std::erase(left.buyer, pair.buyer) + std::erase(left.seller, pair.seller), 2);
  }
  bool all_must_leave = true;
  for (const VisitPtr& buyer : members.buyer) {
    for (const VisitPtr& seller : members.seller)
      all_must_leave =
          all_must_leave && (!UtilityOf(*buyer, *seller) || MustLeave(*buyer, *seller));
  }
  if (all_must_leave) {
    CheckRound(members, floor, pairs, /*tried=*/false);
    CheckRound(left, floor, pairs, /*tried=*/true);
  } else {
    CheckPlan(members, floor, pairs);
  }
  for (const Matched& pair : pairs)
    Match(pair.buyer, pair.seller, *UtilityOf(*pair.buyer, *pair.seller), MatchCause::kBatch);
  closed_batch_ = number;
}

void NaiveMarket::CheckRound(const BySide<std::vector<VisitPtr>>& members, double floor,
                             const std::vector<Matched>& pairs, bool tried) const {
  const Side thin = members.buyer.size() < members.seller.size() ? Side::kBuyer : Side::kSeller;
  bool exact_sums = true;
  const auto weight = [&](const VisitPtr& a, const VisitPtr& b) {
    const double above = Weight(*a, *b, floor, tried);
    exact_sums = exact_sums && above < 1000 && std::fmod(above, 0.125) == 0;
    return above;
  };
  // With a bonus for each of `favoured` that is matched.
  const auto heaviest = [&](const std::vector<VisitPtr>& favoured, double bonus) {
    Weights weights;
    for (const VisitPtr& row : members[Opposite(thin)]) {
      weights.emplace_back();
      for (const VisitPtr& column : members[thin]) {
        const auto count = std::ranges::count(favoured, row) + std::ranges::count(favoured, column);
        const double own = weight(row, column);
        weights.back().push_back(own > 0 ? own + bonus * static_cast<double>(count) : 0);
      }
    }
    return HeaviestMatching(weights);
  };
  double total = 0;
  std::vector<VisitPtr> matched;
  for (const Matched& pair : pairs) {
    if (Tried(*pair.buyer, *pair.seller) != tried) continue;
    total += weight(pair.buyer, pair.seller);
    matched.insert(matched.end(), {pair.buyer, pair.seller});
  }
  EXPECT_NEAR(total, heaviest({}, 0), 1e-12 * total) << "the batch at " << now_;
  if (!exact_sums) return;
  // Nobody who is left out could be matched at the same total, together with all who are older.
  constexpr double kBonus = 1.0 / 1024;
  for (Side side : kSides) {
    std::vector<VisitPtr> line = members[side];
    std::ranges::sort(line, Older);
    std::vector<VisitPtr> favoured;
    for (const VisitPtr& visit : line) {
      favoured.push_back(visit);
      if (std::ranges::count(matched, visit) > 0) continue;
      EXPECT_LT(heaviest(favoured, kBonus), total + kBonus * static_cast<double>(favoured.size()))
          << visit->agent.id << " is passed over at " << now_;
      favoured.pop_back();
    }
  }
}

double NaiveMarket::Weight(const Visit& a, const Visit& b, double floor, bool tried) const {
  const std::optional<double> utility = UtilityOf(a, b);
  if (Tried(a, b) != tried || !utility) return 0;
  return std::max(0.0, *utility + Judge(a, b).priority - floor);
}

void NaiveMarket::ExpireDue() {
  while (const VisitPtr visit = Oldest(waiting_, [&](auto& v) { return DueToExpire(v) <= now_; })) {
    Leave(visit, &SideStats::expired);
    Emit(Expired{visit});
  }
}

// Unset if the two can never match.
std::optional<double> NaiveMarket::UtilityOf(const Visit& a, const Visit& b) const {
  const std::optional<double> utility = AnyUtilityOf(a, b);
  return utility > config_.min_utility ? utility : std::nullopt;
}

std::optional<double> NaiveMarket::AnyUtilityOf(const Visit& a, const Visit& b) const {
  if (a.agent.side == b.agent.side || (untried_only_ && Tried(a, b)) ||
      scheduled_.contains(a.token) || scheduled_.contains(b.token))
    return std::nullopt;
  return Judge(a, b).utility;
}

Verdict NaiveMarket::Judge(const Visit& a, const Visit& b) const {
  const auto given = scores_.find(std::minmax(a.token, b.token));
  const bool holds = given != scores_.end() && now_ < given->second.deadline;
  return pairs().Judge(a, b, holds ? std::optional(given->second.utility) : std::nullopt, now_);
}

double NaiveMarket::Merit(const Visit& seeker, const Candidate& mate) const {
  return mate.utility + (config_.priority.empty() ? 0 : Judge(seeker, *mate.visit).priority);
}

std::vector<Candidate> NaiveMarket::Mates(const Visit& seeker, size_t count) const {
  std::vector<Candidate> mates;
  for (const VisitPtr& other : waiting_) {
    if (const std::optional<double> utility = UtilityOf(seeker, *other))
      mates.push_back({other, *utility, Price(config_.policy, other->agent)});
  }
  const auto best_end = mates.begin() + static_cast<ptrdiff_t>(std::min(count, mates.size()));
  std::ranges::partial_sort(mates, best_end, {}, [&](const Candidate& mate) {
    return std::pair(mate.price - Merit(seeker, mate), mate.visit->token);
  });
  return {mates.begin(), best_end};
}

void NaiveMarket::Enter(const VisitPtr& visit) {
  waiting_.insert(std::ranges::upper_bound(waiting_, visit, Older), visit);
  ++stats_.sides[visit->agent.side].waiting;
  if (ActiveTime(*visit) > now_) {
    scheduled_.insert(visit->token);
    return;
  }
  PlanRecheck(*visit);
  Look(visit, MatchCause::kArrival);
}

void NaiveMarket::UntriedFirst(const VisitPtr& visit, const std::function<void()>& attempt) {
  if (std::exchange(untried_only_, true)) return attempt();
  attempt();
  untried_only_ = false;
  if (Waiting(visit->agent.id)) attempt();
}

void NaiveMarket::Look(const VisitPtr& visit, MatchCause cause) {
  UntriedFirst(visit, [&] { LookOnce(visit, cause); });
}

void NaiveMarket::LookOnce(const VisitPtr& visit, MatchCause cause) {
  std::erase(called_, visit->token);
  const std::vector<Candidate> best = config_.paused ? std::vector<Candidate>() : Mates(*visit, 1);
  VisitPtr elder;
  for (const VisitPtr& other : waiting_) {
    if (config_.paused || !Overdue(*other) || (other->token > visit->token && Overdue(*visit)) ||
        !UtilityOf(*visit, *other))
      continue;
    if (!elder || Judge(*visit, *other).priority > Judge(*visit, *elder).priority) elder = other;
  }
  if (elder) {
    Match(visit, elder, *UtilityOf(*visit, *elder), MatchCause::kMaxWait);
  } else if (Overdue(*visit)) {
    if (CallTime(*visit) == now_) called_.push_back(visit->token);
    TakeAnyMate(visit);
  } else if (!best.empty() && !Lack(*visit, best[0])) {
    Match(visit, best[0].visit, best[0].utility, cause);
  } else if (CallTime(*visit) == now_) {
    MakeLastCall(visit);
  }
}

void NaiveMarket::MakeLastCall(const VisitPtr& visit) {
  called_.push_back(visit->token);
  UntriedFirst(visit, [&] {
    const std::vector<Candidate> best = Mates(*visit, 1);
    if (config_.paused || best.empty()) return;
    if (Merit(*visit, best[0]) > std::get<LastCall>(config_.policy).last_threshold)
      Match(visit, best[0].visit, best[0].utility, MatchCause::kLastCall);
  });
}

void NaiveMarket::Match(VisitPtr a, VisitPtr b, double utility, MatchCause cause) {
  if (a->agent.side == Side::kSeller) std::swap(a, b);
  Leave(a, &SideStats::matched);
  Leave(b, &SideStats::matched);
  stats_.total_utility += utility;
  declinable_.push_back(
      {{sequence_ + 1, a, b, utility, cause, {}, Judge(*a, *b).start_time, arm_}, now_});
  if (const std::optional<OfferTerms>& terms = config_.offer) {
    declinable_.back().match.offer =
        Offer{now_ + terms->timeout, terms->accepted_by, terms->retry_after.value_or(60)};
    for (Side side : kSides) ++stats_.sides[side].offered;
  }
  Emit(declinable_.back().match);
  SetClock(now_);
}

void NaiveMarket::Leave(const VisitPtr& visit, uint64_t SideStats::*count) {
  SideStats& stats = stats_.sides[visit->agent.side];
  --stats.waiting;
  if (count != nullptr) ++(stats.*count);
  std::erase(called_, visit->token);
  std::erase(past_limit_, visit->token);
  scheduled_.erase(visit->token);
  rechecks_.erase(visit->token);
  std::erase(waiting_, visit);
}

VisitPtr NaiveMarket::Waiting(const std::string& id, uint64_t token) const {
  return Oldest(waiting_,
                [&](auto& v) { return v.agent.id == id && (token == 0 || token == v.token); });
}

template <typename What>
void NaiveMarket::TakeScores(const std::vector<Score>& scores, What& what) {
  for (const Score& score : scores) {
    const VisitPtr other = Present(score.agent_id, score.token);
    if (other && other->agent.side != what.visit->agent.side) {
      scores_[std::minmax(what.visit->token, other->token)] = {score.utility,
                                                               now_ + score.ttl.value_or(kNever)};
      what.scores.push_back(score);
    } else {
      what.ignored_scores.push_back(score.agent_id);
    }
  }
}

void NaiveMarket::Emit(decltype(Event::what) what) {
  const auto* match = std::get_if<Matched>(&what);
  batch_match_time_ = match != nullptr && match->cause == MatchCause::kBatch ? now_ : kNever;
  answer_.events.push_back({++sequence_, now_, std::move(what)});
  closed_batch_ = 0;
}

}  // namespace matcher::test
