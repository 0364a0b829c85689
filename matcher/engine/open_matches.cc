// The parts of State that follow a match from its making until it is final or undone.
#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "matcher/engine/state.h"
#include "matcher/utility/catalog.h"

namespace matcher::internal {
namespace {

// Infinity would never come back down, and could not be stored.
double SaturatingSum(double a, double b) {
  constexpr double kMax = std::numeric_limits<double>::max();
  return std::clamp(a + b, -kMax, kMax);
}

template <typename T>
void KeepAmongLast(std::vector<T>& list, T item) {
  if (list.size() == kMaxExcludes) list.erase(list.begin());
  list.push_back(std::move(item));
}

}  // namespace

const OpenMatch* State::FindOpenMatch(uint64_t match_id, double time) const {
  if (const auto found = offers_.find(match_id); found != offers_.end())
    return time < found->second.offer->deadline ? &found->second : nullptr;
  const auto found = open_matches_.find(match_id);
  const bool open = found != open_matches_.end() &&
                    std::max(time, time_) < found->second.time + config_->decline_window;
  return open ? &found->second : nullptr;
}

std::optional<Offer> State::NewOffer() const {
  const std::optional<OfferTerms>& terms = config_->offer;
  if (!terms) return std::nullopt;
  // Strictly later, even where the clock is too coarse for the timeout.
  return Offer{std::max(time_ + terms->timeout, std::nextafter(time_, kNever)), terms->accepted_by,
               terms->retry_after.value_or(kDefaultRetryAfter)};
}

BySide<bool> State::WhoCanReturn(const OpenMatch& match, BySide<bool> asked, bool new_ttl,
                                 double time) const {
  // The parties to an offer have kept their classes, and fit every config since. Others may not.
  ClassTable classes = match.offer ? ClassTable() : classes_;
  UtilityPtr utility = shape_open_ ? nullptr : utility_;  // Or else the first to return settles it.
  for (Side side : kSides) {
    const Waiter& party = *match.waiters[side];
    asked[side] = asked[side] && !party.withdrew && !party.id_came_back &&
                  time < (new_ttl ? party.visit.latest_start_time() : party.visit.deadline());
    if (!asked[side] || match.offer) continue;
    const VisitPtr visit = party.visit.Unpack();
    const UtilityPtr own = utility ? utility : UtilityFor(ShapeOf(*config_, visit->agent));
    asked[side] = own->Check(visit->agent).ok() && classes.CheckRoomFor(visit->agent).ok();
    if (!asked[side]) continue;
    utility = own;
    classes.Register(visit->agent);
  }
  return asked;
}

void State::CloseMatches(size_t most) {
  for (size_t count = 0;
       open_matches_.size() > config_->max_waiting || (count < most && HasFinalMatch()); ++count) {
    const OpenMatch& oldest = open_matches_.begin()->second;
    Preserve(*oldest.waiters.buyer);
    for (Side side : kSides) roster_.Erase(*oldest.waiters[side]);
    open_matches_.erase(open_matches_.begin());
  }
}

bool State::AddMatch(uint64_t match_id, OpenMatch match) {
  const bool offered = match.offer != nullptr;
  for (Side side : kSides) {
    Waiter& party = *match.waiters[side];
    party.matched = true;
    party.offered = offered;
    party.match_id = match_id;
    stats_.sides[side].offered += offered;
    if (!offered) ReleaseClasses(party);
  }
  if (offered) offer_deadlines_.Add(match.offer->deadline, match_id);
  return !(offered ? open_matches_ : offers_).contains(match_id) &&
         (offered ? offers_ : open_matches_).emplace(match_id, std::move(match)).second;
}

OpenMatch State::EndOffer(uint64_t match_id) {
  OpenMatch match = std::move(offers_.extract(match_id).mapped());
  offer_deadlines_.Remove(std::exchange(match.offer, nullptr)->deadline, match_id);
  for (Side side : kSides) {
    match.waiters[side]->offered = false;
    ReleaseClasses(*match.waiters[side]);
    --stats_.sides[side].offered;
  }
  return match;
}

void State::On(const Matched& matched) {
  OpenMatch match{{roster_.Find(matched.buyer->agent.id), roster_.Find(matched.seller->agent.id)},
                  matched.utility,
                  last_event_time_,
                  matched.cause};
  match.start_time = std::max(matched.start_time, last_event_time_);
  for (Side side : kSides) {
    LeavePool(*match.waiters[side]);
    rules_.Tell(&Rule::OnMatch, *match.waiters[side], time_);
    --stats_.sides[side].waiting;
    ++stats_.sides[side].matched;
  }
  stats_.total_utility = SaturatingSum(stats_.total_utility, matched.utility);
  if (ledger_) ledger_->OnMatch(match.waiters, match.utility, match.time);
  last_event_was_batch_ =
      matched.cause == MatchCause::kBatch || matched.cause == MatchCause::kApproximateBatch;
  // Not the event's offer: one from a journal has rounded times.
  if (const std::optional<Offer> offer = NewOffer()) match.offer = std::make_unique<Offer>(*offer);
  AddMatch(sequence_, std::move(match));
}

void State::On(const Accepted& accepted) {
  BySide<bool>& awaited = offers_.at(accepted.match_id).offer->awaited;
  awaited[roster_.Find(accepted.visit->token)->side()] = false;
  if (awaited == BySide<bool>{}) AddMatch(accepted.match_id, EndOffer(accepted.match_id));
}

void State::On(const WithdrawnLate& withdrawn) { MarkWithdrawn(withdrawn.visit->token); }

void State::MarkWithdrawn(uint64_t token) {
  if (Waiter* party = roster_.Find(token); party != nullptr && party->matched)
    party->withdrew = true;
}

void State::On(const Declined& declined) {
  const OpenMatch match = offers_.contains(declined.match_id)
                              ? EndOffer(declined.match_id)
                              : std::move(open_matches_.extract(declined.match_id).mapped());
  const BySide<std::string> ids{std::string(match.waiters.buyer->visit.id()),
                                std::string(match.waiters.seller->visit.id())};
  stats_.total_utility = SaturatingSum(stats_.total_utility, -match.utility);
  if (ledger_) ledger_->OnMatch(match.waiters, match.utility, match.time, /*weight=*/-1);
  stats_.timed_out_offers += declined.timed_out;
  for (Side side : kSides) {
    --stats_.sides[side].matched;
    if (declined.returned[side]) {
      Return(*match.waiters[side], ids[Opposite(side)], declined);
    } else {
      ++stats_.sides[side].withdrawn;
      if (ledger_) ledger_->OnAbandonment(match.waiters[side]->visit, time_);
      roster_.Erase(*match.waiters[side]);
    }
  }
}

void State::Return(Waiter& waiter, const std::string& other_id, const Declined& declined) {
  Visit visit = *waiter.visit.Unpack();
  if (shape_open_) SettleShape(ShapeOf(*config_, visit.agent));
  visit.timeouts = declined.timeouts[waiter.side()];
  if (declined.ttl) {
    visit.agent.ttl = declined.ttl;
    visit.deadline = std::max(time_, waiter.visit.active_time()) + *declined.ttl;
  }
  if (declined.retry_time == kNever) {
    KeepAmongLast(visit.declined, other_id);
  } else {
    KeepAmongLast(visit.rests, {other_id, declined.retry_time});
    if (config_->offer && std::ranges::count(visit.tried, other_id) == 0)
      KeepAmongLast(visit.tried, other_id);
  }
  DropEndedRests(visit, time_);
  waiter.visit = OpenVisit(visit);
  waiter.matched = false;
  waiter.price = 0;
  if (visit.active_time > time_) {
    Park(waiter);
  } else {
    rules_.Tell(&Rule::OnNewVisit, waiter);
    unsettled_.push_back(&waiter);
  }
  Describe(waiter, visit);
  ++stats_.sides[waiter.side()].waiting;
}

}  // namespace matcher::internal
