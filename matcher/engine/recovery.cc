// The parts of State that deal with stored history, which cannot be trusted to be consistent.
#include <algorithm>
#include <tuple>
#include <variant>

#include "matcher/base/checks.h"
#include "matcher/base/overloaded.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/make_index.h"
#include "matcher/engine/state.h"
#include "matcher/engine/validation.h"
#include "matcher/policy/adaptive/encoding.h"

namespace matcher::internal {
namespace {

// Whether some first arrival could have settled on `shape`.
bool ShapeFits(const Utility& utility, Shape shape) {
  Agent agent{.features = std::vector<float>(shape.dimensions)};
  if (shape.locations) agent.location.emplace();
  const Shape settled = ShapeOf(utility, agent);
  return settled.locations == shape.locations && settled.dimensions == shape.dimensions &&
         CheckShape(agent, utility, shape).ok();
}

// All that can be checked before any visit is restored.
absl::Status CheckOutline(const Snapshot& snapshot) {
  if (!(snapshot.last_event_time <= snapshot.time && snapshot.time < kNever))
    return Invalid("its times are out of order");
  RETURN_IF_ERROR(CheckFinite("total_utility", snapshot.stats.total_utility));
  RETURN_IF_ERROR(CheckAtMost("classes", snapshot.classes.size(), kMaxClasses, "classes"));
  RETURN_IF_ERROR(CheckAtMost("dimensions", snapshot.dimensions, kMaxFeatures, "features"));
  if (snapshot.first_arrival_time) {
    RETURN_IF_ERROR(CheckFinite("first_arrival_time", *snapshot.first_arrival_time));
    if (*snapshot.first_arrival_time > snapshot.last_event_time)
      return Invalid("its times are out of order");
    if (!ShapeFits(snapshot.config.utility, {snapshot.uses_locations, snapshot.dimensions}))
      return Invalid("uses_locations and dimensions do not fit the utility");
  }
  for (const Snapshot::DeclinableMatch& match : snapshot.matches) {
    RETURN_IF_ERROR(CheckFinite("matches.utility", match.utility));
    RETURN_IF_ERROR(CheckFinite("matches.time", match.time));
    if (match.match_id > snapshot.sequence || match.time > snapshot.last_event_time)
      return Invalid("match ", match.match_id, " comes after its last event");
    if (match.offer &&
        !(match.offer->deadline > snapshot.time && match.offer->retry_after.value_or(0) >= 0))
      return Invalid("offer ", match.match_id, " has timed out, or has a negative rest");
  }
  for (const auto& score : snapshot.scores)
    RETURN_IF_ERROR(CheckFinite("scores.utility", score.utility));
  return absl::OkStatus();
}

}  // namespace

absl::Status State::CheckVisit(const VisitPtr& visit) const {
  if (visit == nullptr) return Invalid("a visit is missing");
  RETURN_IF_ERROR(CheckId("agent.id", visit->agent.id));
  RETURN_IF_ERROR(CheckFinite("arrival_time", visit->arrival_time));
  if (!(visit->deadline >= visit->arrival_time)) return Invalid("a deadline is before its arrival");
  RETURN_IF_ERROR(CheckAtMost("declined", visit->declined.size(), kMaxExcludes, "ids"));
  RETURN_IF_ERROR(CheckAtMost("rests", visit->rests.size(), kMaxExcludes, "ids"));
  for (const Rest& rest : visit->rests) RETURN_IF_ERROR(CheckFinite("rests.until", rest.until));
  RETURN_IF_ERROR(CheckFinite("observed_time", visit->observed_time.value_or(0)));
  return CheckAdmissible(visit->agent);
}

absl::Status State::CheckParty(const VisitPtr& visit, uint64_t match_id, double time) const {
  if (visit == nullptr) return Invalid("a visit is missing");
  const Waiter* party = roster_.Find(visit->token);
  if (party != nullptr && party->matched && party->match_id == match_id &&
      FindOpenMatch(match_id, time) != nullptr)
    return absl::OkStatus();
  return Invalid("visit ", visit->token, " is in no open match ", match_id);
}

absl::Status State::CheckAcceptanceFits(const Accepted& accepted, double time) const {
  RETURN_IF_ERROR(CheckParty(accepted.visit, accepted.match_id, time));
  const Waiter& party = *roster_.Find(accepted.visit->token);
  if (party.offered && MatchOf(party).offer->awaited[party.side()]) return absl::OkStatus();
  return Invalid("match ", accepted.match_id, " does not await that side");
}

absl::Status State::CheckUpdateFits(const Updated& updated) const {
  RETURN_IF_ERROR(CheckVisit(updated.visit));
  const Waiter* waiter = FindPresent(updated.visit->agent.id);
  if (waiter == nullptr || waiter->token != updated.visit->token)
    return CheckWaiting(updated.visit);
  if (waiter->side() != updated.visit->agent.side) return Invalid("an agent changes sides");
  RETURN_IF_ERROR(CheckClassRoom(updated.visit->agent));
  return CheckScoresFit(*updated.visit, updated.scores);
}

absl::Status State::CheckWaiting(const VisitPtr& visit) const {
  if (visit == nullptr) return Invalid("a visit is missing");
  const Waiter* waiter = FindWaiting(visit->agent.id);
  if (waiter != nullptr && waiter->token == visit->token) return absl::OkStatus();
  return Invalid("visit ", visit->token, " of ", Quote(visit->agent.id), " is not waiting");
}

absl::Status State::CheckScoresFit(const Visit& visit, const std::vector<Score>& scores) const {
  if (!scores.empty() && !std::holds_alternative<ScoresUtility>(config_->utility))
    return Invalid("it has scores, but this market's utility is not `scores`");
  for (const Score& score : scores) {
    RETURN_IF_ERROR(CheckFinite("scores.utility", score.utility));
    const Waiter* other = FindPresent(score.agent_id);
    if (other == nullptr || other->side() == visit.agent.side) {
      return Invalid("a score names ", Quote(score.agent_id),
                     ", who is not waiting on the other side");
    }
  }
  return absl::OkStatus();
}

absl::Status State::CheckDeclineFits(const Declined& declined, double time) const {
  const OpenMatch* match = FindOpenMatch(declined.match_id, declined.timed_out ? -kNever : time);
  if (match == nullptr) return Invalid("match ", declined.match_id, " cannot be declined");
  if (declined.timed_out && (!match->offer || match->offer->deadline > time))
    return Invalid("match ", declined.match_id, " cannot time out");
  if (!(declined.retry_time >= time)) return Invalid("a rest ends before it begins");
  if (WhoCanReturn(*match, declined.returned, time) != declined.returned)
    return Invalid(
        "a party returns that has withdrawn, whose deadline has passed or whose id has come back");
  return absl::OkStatus();
}

absl::Status State::CheckFits(const Event& event) const {
  if (event.sequence != sequence_ + 1) return Invalid("the next event is ", sequence_ + 1);
  RETURN_IF_ERROR(CheckFinite("time", event.time));
  if (event.time < time_) return Invalid("its time is before the market's");
  const auto side_of = [&](const VisitPtr& visit) { return FindWaiting(visit->agent.id)->side(); };
  return std::visit(
      Overloaded{
          [&](const Arrived& arrived) {
            RETURN_IF_ERROR(CheckVisit(arrived.visit));
            if (arrived.visit->token != event.sequence)
              return Invalid("the token is not the sequence");
            if (FindPresent(arrived.visit->agent.id) != nullptr) {
              return Invalid(Quote(arrived.visit->agent.id), " is already waiting");
            }
            RETURN_IF_ERROR(CheckClassRoom(arrived.visit->agent));
            return CheckScoresFit(*arrived.visit, arrived.scores);
          },
          [&](const Updated& updated) { return CheckUpdateFits(updated); },
          [&](const Accepted& accepted) { return CheckAcceptanceFits(accepted, event.time); },
          [&](const WithdrawnLate& late) {
            return CheckParty(late.visit, late.match_id, event.time);
          },
          [&](const Rested& rested) { return CheckWaiting(rested.visit); },
          [&](const Matched& matched) {
            RETURN_IF_ERROR(CheckWaiting(matched.buyer));
            RETURN_IF_ERROR(CheckWaiting(matched.seller));
            if (side_of(matched.buyer) != Side::kBuyer ||
                side_of(matched.seller) != Side::kSeller) {
              return Invalid("a match needs one buyer and one seller");
            }
            if (matched.match_id != event.sequence)
              return Invalid("the match id is not the sequence");
            return CheckFinite("utility", matched.utility);
          },
          [&](const Withdrawn& withdrawn) { return CheckWaiting(withdrawn.visit); },
          [&](const Expired& expired) {
            RETURN_IF_ERROR(CheckWaiting(expired.visit));
            return FindWaiting(expired.visit->agent.id)->visit.deadline() <= event.time
                       ? absl::OkStatus()
                       : Invalid("an agent expires before its deadline");
          },
          [&](const Declined& declined) { return CheckDeclineFits(declined, event.time); },
          [&](const Reconfigured& reconfigured) {
            return reconfigured.config ? CheckNextConfig(*reconfigured.config)
                                       : Invalid("the config is missing");
          },
          [&](const Retuned& retuned) {
            return learner_ ? learner_->CheckFits(retuned) : Invalid("no forecast is due");
          }},
      event.what);
}

Snapshot State::TakeSnapshot() const {
  Snapshot snapshot{.config = *config_,
                    .sequence = sequence_,
                    .time = time_,
                    .last_event_time = last_event_time_,
                    .last_event_was_batch = last_event_was_batch_,
                    .first_arrival_time = first_arrival_time_,
                    .uses_locations = shape_.locations,
                    .dimensions = shape_.dimensions,
                    .classes = classes_.SortedNames(),
                    .stats = stats_};
  snapshot.waiting.reserve(pools_.buyer.size() + pools_.seller.size());
  roster_.ForEachAfter(0, [&](const Waiter& waiter) {
    if (!waiter.matched) snapshot.waiting.push_back(waiter.visit);
    if (waiter.scores == nullptr || waiter.side() != Side::kBuyer) return true;
    for (const auto& [seller, utility] : *waiter.scores)
      snapshot.scores.push_back({{waiter.token, seller->token}, utility});
    return true;
  });
  std::sort(snapshot.scores.begin(), snapshot.scores.end(), [](const auto& a, const auto& b) {
    return std::tie(a.tokens.buyer, a.tokens.seller) < std::tie(b.tokens.buyer, b.tokens.seller);
  });
  for (const auto* matches : {&open_matches_, &offers_}) {
    for (const auto& [id, match] : *matches) {
      const auto& [buyer, seller] = match.waiters;
      snapshot.matches.push_back({id,
                                  {buyer->visit, seller->visit},
                                  match.utility,
                                  match.cause,
                                  match.time,
                                  {buyer->id_came_back, seller->id_came_back},
                                  {buyer->withdrew, seller->withdrew},
                                  match.offer ? std::optional(*match.offer) : std::nullopt});
    }
  }
  if (learner_) {
    Memory memory = learner_->Save();
    roster_.ForEachAfter(0, [&](const Waiter& waiter) {
      memory.quotes.push_back({waiter.matched ? 0 : waiter.price, waiter.renewed});
      return true;
    });
    snapshot.learned = Encode(memory);
  }
  return snapshot;
}

// Comes before anyone is in a pool. A program that stores snapshots field by field may not know
// `learned`; its market then starts to learn again.
absl::Status State::RestoreLearner(const Snapshot& snapshot) {
  if (first_arrival_time_) SuitLearner();
  if (snapshot.learned.bytes.empty()) return absl::OkStatus();
  if (!learner_) return Invalid("it has learned something, but its policy is not adaptive");
  for (const PackedVisit& packed : snapshot.learned.visits) {
    if (packed.empty()) return Invalid("a visit is missing");
    const VisitPtr visit = packed.Unpack();
    RETURN_IF_ERROR(CheckAgent(visit->agent));
    RETURN_IF_ERROR(CheckShape(visit->agent, config_->utility, shape_));
  }
  ASSIGN_OR_RETURN(Memory memory, DecodeMemory(snapshot.learned, learner_->on_scores()));
  if (memory.quotes.size() != snapshot.waiting.size() + 2 * snapshot.matches.size())
    return Invalid("its learned prices are not those of its visits");
  auto quote = memory.quotes.begin();
  roster_.ForEachAfter(0, [&](Waiter& waiter) {
    if (!waiter.matched) waiter.price = quote->price;
    waiter.renewed = quote++->renewed;
    return true;
  });
  learner_->Restore(std::move(memory));
  return absl::OkStatus();
}

absl::StatusOr<Waiter*> State::RestoreVisit(const PackedVisit& packed, bool id_came_back,
                                            bool holds_classes) {
  const VisitPtr visit = packed.empty() ? nullptr : packed.Unpack();
  if (!first_arrival_time_) return Invalid("it has visits but no first arrival");
  RETURN_IF_ERROR(CheckVisit(visit));
  if (visit->token == 0 || visit->token > sequence_ || roster_.Find(visit->token) != nullptr) {
    return Invalid("token ", visit->token, " is repeated or out of range");
  }
  if (!id_came_back && roster_.Find(visit->agent.id) != nullptr) {
    return Invalid(Quote(visit->agent.id), " is in it twice");
  }
  Waiter& waiter = roster_.Add(OpenVisit(packed), visit->token, id_came_back);
  if (!holds_classes) return &waiter;
  RETURN_IF_ERROR(classes_.CheckRoomFor(visit->agent));
  Describe(waiter, *visit);
  return &waiter;
}

absl::Status State::RestoreMatch(const Snapshot::DeclinableMatch& match) {
  OpenMatch open{.utility = match.utility, .time = match.time, .cause = match.cause};
  if (match.offer) open.offer = std::make_unique<Offer>(*match.offer);
  for (Side side : kSides) {
    ASSIGN_OR_RETURN(open.waiters[side], RestoreVisit(match.visits[side], match.id_came_back[side],
                                                      match.offer.has_value()));
    if (open.waiters[side]->side() != side)
      return Invalid("a match needs one buyer and one seller");
    open.waiters[side]->withdrew = match.withdrew[side];
  }
  return AddMatch(match.match_id, std::move(open)) ? absl::OkStatus()
                                                   : Invalid("a match is in it twice");
}

absl::StatusOr<std::unique_ptr<State>> State::Restore(const Snapshot& snapshot) {
  ASSIGN_OR_RETURN(std::unique_ptr<State> state, Create(snapshot.config, MakeIndex));
  RETURN_IF_ERROR(CheckOutline(snapshot));
  state->sequence_ = snapshot.sequence;
  state->time_ = snapshot.time;
  state->last_event_time_ = snapshot.last_event_time;
  state->last_event_was_batch_ = snapshot.last_event_was_batch;
  state->first_arrival_time_ = snapshot.first_arrival_time;
  state->shape_ = {snapshot.uses_locations, snapshot.dimensions};
  state->stats_ = snapshot.stats;
  for (Side side : kSides) state->stats_.sides[side].offered = 0;  // The offers count themselves.
  state->ResetPools();

  std::vector<Waiter*> waiting;
  for (const PackedVisit& visit : snapshot.waiting) {
    ASSIGN_OR_RETURN(waiting.emplace_back(),
                     state->RestoreVisit(visit, /*id_came_back=*/false, /*holds_classes=*/true));
  }
  for (const Snapshot::DeclinableMatch& match : snapshot.matches)
    RETURN_IF_ERROR(state->RestoreMatch(match));
  RETURN_IF_ERROR(state->RestoreLearner(snapshot));
  for (Waiter* waiter : waiting) state->EnterPool(*waiter);
  for (const auto& [tokens, utility] : snapshot.scores) {
    Waiter* buyer = state->roster_.Find(tokens.buyer);
    Waiter* seller = state->roster_.Find(tokens.seller);
    if (buyer == nullptr || seller == nullptr || buyer->side() == seller->side()) {
      return Invalid("a score does not join a buyer and a seller");
    }
    Link(*buyer, *seller, utility);
  }
  for (Side side : kSides) {
    const SideStats& stats = snapshot.stats.sides[side];
    if (stats.waiting != state->pools_[side].size() ||
        stats.arrived != stats.waiting + stats.matched + stats.withdrawn + stats.expired ||
        stats.matched < snapshot.matches.size()) {
      return Invalid("its counts do not add up");
    }
  }
  return state;
}

}  // namespace matcher::internal
