#include "matcher/simulation/meetings.h"

#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>
#include <utility>
#include <variant>

#include "absl/container/flat_hash_map.h"
#include "absl/status/statusor.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/deadline.h"
#include "matcher/engine/engine.h"
#include "matcher/pool/compatibility.h"
#include "matcher/simulation/replay.h"
#include "matcher/utility/catalog.h"

namespace matcher {
namespace {

using Found = std::function<absl::Status(const std::vector<ScoredPair>&, size_t)>;

// A market in which nobody matches, so that it holds everyone who is present.
class MeetingVenue final : public LocalVenue {
 public:
  MeetingVenue(const Scenario& scenario, const internal::State& state, Market market,
               const MeetingSearch& search, double end, const Found& found)
      : LocalVenue(std::move(market)),
        scenario_(scenario),
        state_(state),
        search_(search),
        found_(found),
        needs_(internal::NeedsOf(state.config())),
        end_(end) {}

  absl::StatusOr<uint64_t> Arrive(size_t row, Agent&& agent, double time,
                                  std::vector<Event>& events) override {
    if (!needs_.scores) agent.scores.clear();  // Only the priority read them.
    if (!search_.wanted || search_.wanted(row)) {
      RETURN_IF_ERROR(AdvanceTime(time, events));
      RETURN_IF_ERROR(state_.CheckAdmissible(agent));
      const double active = internal::ActiveTime(agent.ready_time, time, state_.config());
      RETURN_IF_ERROR(Meet(row, {.agent = agent,
                                 .arrival_time = time,
                                 .deadline = internal::DeadlineOf(agent, state_.config(), active),
                                 .active_time = active}));
    }
    const Side side = agent.side;
    ASSIGN_OR_RETURN(const uint64_t token, LocalVenue::Arrive(row, std::move(agent), time, events));
    rows_by_token_.emplace(token, row);
    if (looks_ahead()) tokens_[side].push_back(token);
    return token;
  }

  absl::Status Update(size_t row, VisitRef visit, AgentUpdate update, double time,
                      std::vector<Event>& events) override {
    if (!needs_.scores) update.scores.clear();
    RETURN_IF_ERROR(LocalVenue::Update(row, visit, std::move(update), time, events));
    if (!search_.at_their_best) return absl::OkStatus();
    const auto updated = std::find_if(events.rbegin(), events.rend(), [](const Event& event) {
      return std::holds_alternative<Updated>(event.what);
    });
    Visit changed = *std::get<Updated>(updated->what).visit;
    changed.agent.scores = std::get<Updated>(updated->what).scores;
    return Meet(row, changed);
  }

 private:
  // The pools answer only for the present, and only for those who take part already.
  bool looks_ahead() const { return needs_.time || scenario_.has_ready_times(); }

  absl::Status Meet(size_t row, const Visit& visit) {
    const Side side = visit.agent.side;
    const std::optional<internal::Waiter> seeker = state_.MakeSeeker(visit.agent, state_.time());
    const internal::Pool& pool = state_.pools()[Opposite(side)];
    size_t present = pool.size();
    pairs_.clear();
    if (!seeker) return found_(pairs_, present);
    shortlist_.Reset(
        *seeker, {.size = search_.best, .min_utility = search_.min_utility, .now = state_.time()});
    if (looks_ahead()) {
      present = LookAhead(row, *seeker, internal::OpenVisit(visit));
    } else {
      pool.Search(shortlist_);
    }
    for (const internal::Mate& mate : shortlist_.Ranked())
      Add(row, side, *mate.waiter, mate.utility);
    return found_(pairs_, present);
  }

  void Add(size_t row, Side side, const internal::Waiter& mate, double utility) {
    ScoredPair& pair = pairs_.emplace_back(ScoredPair{.utility = utility});
    pair.rows[side] = static_cast<uint32_t>(row);
    pair.rows[Opposite(side)] = rows_by_token_.at(mate.token);
  }

  // Offers everyone who will take part at some time when the visit does, and counts them.
  size_t LookAhead(size_t row, const internal::Waiter& seeker, const internal::OpenVisit& visit) {
    const double now = state_.time();
    size_t present = 0;
    std::erase_if(tokens_[Opposite(visit.side())], [&](uint64_t token) {
      const uint32_t other_row = rows_by_token_.at(token);
      internal::Waiter* other = state_.FindWaiting(scenario_.log().rows[other_row].agent.id);
      if (other == nullptr || other->token != token) return true;
      const double from = std::max({now, visit.active_time(), other->visit.active_time()});
      const double own_end = std::min(visit.deadline(), scenario_.leave_time(row));
      const double other_end = std::min(other->visit.deadline(), scenario_.leave_time(other_row));
      // One who has only an instant takes part in it. Anyone else leaves before others come.
      const auto stays = [&](const internal::OpenVisit& party, double end) {
        return from == now || end > from || (end == from && party.active_time() == from);
      };
      if (!stays(visit, own_end) || !stays(other->visit, other_end)) return false;
      ++present;
      if (internal::ConflictBetween(seeker, *other, from) != internal::Conflict::kNone)
        return false;
      const double worth = Worth(visit, other->visit, seeker.ScoreWith(*other, from), from,
                                 std::max(from, std::min({own_end, other_end, end_})));
      if (worth == kNever && search_.at_their_best) {
        Add(row, visit.side(), *other, worth);
      } else if (std::isfinite(worth)) {
        shortlist_.Offer(*other, worth);
      }
      return false;
    });
    return present;
  }

  // Minus infinity if the pair is never compatible.
  double Worth(const internal::OpenVisit& one, const internal::OpenVisit& other,
               std::optional<double> score, double from, double until) const {
    const internal::UtilityFunction& utility = state_.utility();
    if (!needs_.time || !search_.at_their_best) {
      const internal::Appraisal first = utility.Appraise(one, other, score, from);
      if (first.compatible()) return first.utility;
      if (!needs_.time || first.late) return -kNever;
    }
    return utility.MostUntil(one, other, score, from, until);
  }

  const Scenario& scenario_;
  const internal::State& state_;
  const MeetingSearch& search_;
  const Found& found_;
  const internal::Needs needs_;
  const double end_;  // No replay matches after it.
  absl::flat_hash_map<uint64_t, uint32_t> rows_by_token_;
  BySide<std::vector<uint64_t>> tokens_;  // Of those not known to have left, if it looks ahead.
  internal::Shortlist shortlist_;
  std::vector<ScoredPair> pairs_;
};

double LastReadyTime(const MarketLog& log) {
  double last = log.recorded_until.value_or(-kNever);
  for (const LogRow& row : log.rows)
    last = std::max({last, row.arrival_time, row.agent.ready_time.value_or(last)});
  for (const LogChange& change : log.changes)
    last = std::max({last, change.time, change.update.ready_time.value_or(last).value_or(last)});
  return last;
}

}  // namespace

bool WorthDependsOnTime(MarketConfig config) {
  config.priority.clear();
  return internal::CheckUtility(config).ok() && internal::NeedsOf(config).time;
}

absl::Status ForEachMeeting(const Scenario& scenario, RowRange rows, const MarketConfig& config,
                            const MeetingSearch& search, const Found& found) {
  RETURN_IF_ERROR(internal::CheckUtility(config));
  MarketConfig idle{.utility = config.utility,
                    .policy = search.ranking,
                    .default_ttl = config.default_ttl,
                    .decline_window = 0,
                    .paused = true,
                    .max_waiting = config.max_waiting,
                    .allow = config.allow,
                    .travel_time = config.travel_time,
                    .lookahead = config.lookahead};
  internal::SettleDistance(scenario.log(), idle.utility);
  ASSIGN_OR_RETURN(std::unique_ptr<internal::State> owned, internal::State::Create(idle));
  const internal::State& state = *owned;
  MeetingVenue venue(scenario, state,
                     internal::MarketOver(std::make_unique<internal::Engine>(std::move(owned))),
                     search, LastReadyTime(scenario.log()) + Overtime(config), found);
  return Replay(scenario, rows, idle, venue).status();
}

}  // namespace matcher
