// The parts of State that deal with stored history, which cannot be trusted to be consistent.
#include <optional>
#include <utility>
#include <variant>

#include "matcher/base/checks.h"
#include "matcher/base/overloaded.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/state.h"
#include "matcher/engine/validation.h"

namespace matcher::internal {

absl::Status State::CheckVisit(const VisitPtr& visit) const {
  RETURN_IF_ERROR(CheckStay(visit));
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

absl::Status State::CheckActive(const VisitPtr& visit) const {
  RETURN_IF_ERROR(CheckWaiting(visit));
  if (!FindWaiting(visit->agent.id)->scheduled) return absl::OkStatus();
  return Invalid("visit ", visit->token, " of ", Quote(visit->agent.id), " is still scheduled");
}

absl::Status State::CheckScoresFit(const Visit& visit, const std::vector<Score>& scores) const {
  if (!scores.empty() && !utility_->reads_scores())
    return Invalid("it has scores, but this market's utility is not `scores`");
  for (const Score& score : scores) {
    RETURN_IF_ERROR(CheckFinite("scores.utility", score.utility));
    if (score.ttl) RETURN_IF_ERROR(CheckPositive("scores.ttl", *score.ttl));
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
  RETURN_IF_ERROR(CheckNotNegative("ttl", declined.ttl.value_or(0)));
  if (WhoCanReturn(*match, declined.returned, declined.ttl.has_value(), time) != declined.returned)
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
            // It may have gone ahead of its offer's timeout, in a wave of those.
            const bool in_offer = offers_.contains(late.match_id);
            return CheckParty(late.visit, late.match_id, in_offer ? -kNever : event.time);
          },
          [&](const Rested& rested) { return CheckActive(rested.visit); },
          [&](const Activated& activated) {
            RETURN_IF_ERROR(CheckWaiting(activated.visit));
            return FindWaiting(activated.visit->agent.id)->visit.active_time() <= event.time
                       ? absl::OkStatus()
                       : Invalid("an agent takes part before its time");
          },
          [&](const Matched& matched) {
            RETURN_IF_ERROR(CheckActive(matched.buyer));
            RETURN_IF_ERROR(CheckActive(matched.seller));
            if (side_of(matched.buyer) != Side::kBuyer ||
                side_of(matched.seller) != Side::kSeller) {
              return Invalid("a match needs one buyer and one seller");
            }
            if (matched.match_id != event.sequence)
              return Invalid("the match id is not the sequence");
            RETURN_IF_ERROR(CheckFinite("start_time", matched.start_time));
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
          [](const Deferred& /*deferred*/) { return absl::OkStatus(); },
          [&](const Retuned& retuned) { return rules_.solver().CheckFits(retuned); }},
      event.what);
}

void State::BuildIndexes() {
  for (Side side : kSides) pools_[side].BuildIndex();
}

Snapshot State::TakeSnapshot() const {
  Snapshot snapshot = *SnapshotCopy(*this).Continue(SIZE_MAX);
  Arrange(snapshot);
  return snapshot;
}

std::optional<Snapshot> State::ContinueSnapshot(size_t count) {
  std::optional<Snapshot> snapshot = copy_->Continue(count);
  if (snapshot) copy_.reset();
  return snapshot;
}

}  // namespace matcher::internal
