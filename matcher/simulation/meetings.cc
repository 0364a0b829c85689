#include "matcher/simulation/meetings.h"

#include <algorithm>
#include <memory>
#include <optional>
#include <utility>
#include <variant>

#include "absl/container/flat_hash_map.h"
#include "absl/status/statusor.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/engine.h"
#include "matcher/simulation/replay.h"

namespace matcher {
namespace {

using Found = std::function<absl::Status(const std::vector<ScoredPair>&, size_t)>;

// A market in which nobody matches, so that its pools hold everyone who is present.
class MeetingVenue final : public LocalVenue {
 public:
  MeetingVenue(const internal::State& state, Market market, const MeetingSearch& search,
               const Found& found)
      : LocalVenue(std::move(market)), state_(state), search_(search), found_(found) {}

  absl::StatusOr<uint64_t> Arrive(size_t row, Agent&& agent, double time,
                                  std::vector<Event>& events) override {
    if (!search_.wanted || search_.wanted(row)) {
      RETURN_IF_ERROR(AdvanceTime(time, events));
      RETURN_IF_ERROR(state_.CheckAdmissible(agent));
      RETURN_IF_ERROR(Meet(row, agent));
    }
    ASSIGN_OR_RETURN(const uint64_t token, LocalVenue::Arrive(row, std::move(agent), time, events));
    rows_by_token_.emplace(token, row);
    return token;
  }

  absl::Status Update(size_t row, VisitRef visit, AgentUpdate update, double time,
                      std::vector<Event>& events) override {
    RETURN_IF_ERROR(LocalVenue::Update(row, visit, std::move(update), time, events));
    if (!search_.after_updates) return absl::OkStatus();
    const auto updated = std::find_if(events.rbegin(), events.rend(), [](const Event& event) {
      return std::holds_alternative<Updated>(event.what);
    });
    Agent agent = std::get<Updated>(updated->what).visit->agent;
    agent.scores = std::get<Updated>(updated->what).scores;
    return Meet(row, agent);
  }

 private:
  absl::Status Meet(size_t row, const Agent& agent) {
    const std::optional<internal::Waiter> seeker = state_.MakeSeeker(agent);
    const internal::Pool& pool = state_.pools()[Opposite(agent.side)];
    pairs_.clear();
    if (!seeker) return found_(pairs_, pool.size());
    shortlist_.Reset(*seeker, {.size = search_.best, .min_utility = search_.min_utility});
    pool.Search(shortlist_);
    for (const internal::Mate& mate : shortlist_.Ranked()) {
      ScoredPair& pair = pairs_.emplace_back(ScoredPair{.utility = mate.utility});
      pair.rows[agent.side] = static_cast<uint32_t>(row);
      pair.rows[Opposite(agent.side)] = rows_by_token_.at(mate.waiter->token);
    }
    return found_(pairs_, pool.size());
  }

  const internal::State& state_;
  const MeetingSearch& search_;
  const Found& found_;
  absl::flat_hash_map<uint64_t, uint32_t> rows_by_token_;
  internal::Shortlist shortlist_;
  std::vector<ScoredPair> pairs_;
};

}  // namespace

absl::Status ForEachMeeting(const Scenario& scenario, RowRange rows, const MarketConfig& config,
                            const MeetingSearch& search, const Found& found) {
  MarketConfig idle{.utility = config.utility,
                    .policy = search.ranking,
                    .default_ttl = config.default_ttl,
                    .decline_window = 0,
                    .paused = true,
                    .max_waiting = config.max_waiting};
  internal::SettleDistance(scenario.log(), idle.utility);
  ASSIGN_OR_RETURN(std::unique_ptr<internal::State> owned, internal::State::Create(idle));
  const internal::State& state = *owned;
  MeetingVenue venue(state,
                     internal::MarketOver(std::make_unique<internal::Engine>(std::move(owned))),
                     search, found);
  return Replay(scenario, rows, idle, venue).status();
}

}  // namespace matcher
