// What the server needs of a Market beyond its public calls. None of it is public.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "matcher/engine/pace.h"
#include "matcher/market.h"
#include "matcher/policy/job.h"
#include "matcher/policy/learning.h"
#include "matcher/trial/ledger.h"

namespace matcher::internal {
class Restorer;
}  // namespace matcher::internal

namespace matcher::host {

using internal::IsBehind;
using internal::Job;
using internal::Learning;
using internal::Pace;
using internal::TrialLedger;
using internal::Unfinished;

// Market::Restore, for a snapshot that is still being read. Between calls, only the snapshot's
// lists and `learned` may grow. After an error it must not be used.
class Loader {
 public:
  Loader();
  ~Loader();

  absl::Status CatchUp(const Snapshot& so_far);
  // The market takes events from Apply, and needs BuildIndexes before any other command.
  absl::StatusOr<Market> Finish(const Snapshot& snapshot) &&;

 private:
  std::unique_ptr<internal::Restorer> restorer_;
};

// Market::Apply. An event that came from Resume leaves due what that call had still to do.
absl::Status Apply(Market& market, const Event& event, bool from_resume);
// Loads into the cache what the first of these events will need, and returns how many they are.
size_t Prefetch(const Market& market, std::span<const Event> events);
// The same for `count` agents who are about to arrive, change or leave.
size_t Prefetch(const Market& market, size_t count,
                absl::FunctionRef<std::string_view(size_t)> id_at);
// For a stored late withdrawal that has no event, as in journal format 2.
void MarkWithdrawn(Market& market, uint64_t token);
void BuildIndexes(Market& market);

// Market::Arrive, which moves the agent once less.
absl::Status Arrive(Market& market, Agent&& agent, std::optional<double> observed_time, double time,
                    std::vector<Event>& events);
// Market::Resume, in parts. It returns false once `events` has about `most_events`. Then call it
// again with the same time, before any other command and before a snapshot.
bool Resume(Market& market, double time, size_t most_events, std::vector<Event>& events);
// Says how far the market's time is behind the date, by which callers stamp their observations.
void SetClockLag(Market& market, double seconds);
// Whether Reconfigure would accept it.
absl::Status CheckNextConfig(const Market& market, const MarketConfig& config);

// Long work. Under a pace, a command does only a slice of what is due before it, and then gives a
// status for which IsBehind holds. The caller has two ways on. It may call Work until that is done,
// which gives the very events of a market with no pace. Or it may call Defer, and let the command
// go first. The event of that deferral lets a replay do the same.

// Null, as at first, sets no pace.
void SetPace(Market& market, Pace* pace);
// Market::AdvanceTime, with deferred work too. Without `close_instant`, a batch at that very
// instant stays open to arrivals.
absl::Status Work(Market& market, double time, bool close_instant, std::vector<Event>& events);
bool HasWorkBefore(const Market& market, double time);
// Commands up to `until` go ahead of rematches, max_wait and rechecks; or, if that is the market's
// own time, of all that is due. It must not be earlier, and the market must not be InBatch.
void Defer(Market& market, double until, std::vector<Event>& events);

// Market::Reconfigure in two parts. Work does the second too.
absl::Status Reconfigure(Market& market, MarketConfig config, bool rematch, double time,
                         std::vector<Event>& events);
absl::Status FinishSweeps(Market& market, std::vector<Event>& events);
bool IsSweeping(const Market& market);

// What a market that is rebuilt from here would not know that it has to do, and how to tell it.
Unfinished UnfinishedWork(const Market& market);
void TakeUp(Market& market, Unfinished work);

bool InBatch(const Market& market);
// Under a pace, such a batch waits for SolveBatch. That only reads the market, and returns what
// gives the market the solution.
bool HasLargeBatch(const Market& market);
std::function<void(Market&)> SolveBatch(const Market& market);

// Market::TakeSnapshot in parts, between which the market may change. BeginSnapshot returns false
// in the midst of work that a snapshot cannot hold. ContinueSnapshot copies about `count` agents,
// and at the end returns the snapshot, which then needs Arrange.
bool BeginSnapshot(Market& market);
std::optional<Snapshot> ContinueSnapshot(Market& market, size_t count);
void DropSnapshot(Market& market);
void Arrange(Snapshot& snapshot);

// As Market's own, at a time that the market's clock has yet to reach.
absl::StatusOr<std::vector<Candidate>> FindCandidates(const Market& market, const Agent& agent,
                                                      size_t k, double time);
absl::StatusOr<Explanation> Explain(const Market& market, VisitRef visit, double time);

struct Presence {
  uint64_t token = 0;
  Side side = Side::kBuyer;
};
// The visit of `id` that waits, or would again if its offer timed out.
std::optional<Presence> FindPresent(const Market& market, std::string_view id);
// When a match was made. It must be an open offer.
double OfferTime(const Market& market, uint64_t match_id);
bool IsOpenOffer(const Market& market, uint64_t match_id, double time);
size_t CountOpenMatches(const Market& market);
double LastEventTime(const Market& market);
const std::shared_ptr<const MarketConfig>& SharedConfig(const Market& market);

// The policy's next job, which a thread beside the market should run ahead; or null.
Job* NextJob(const Market& market);
// Unset unless the policy learns.
std::optional<Learning> LearningOf(const Market& market);
// Unset without a trial, and until its first arrival.
const std::optional<TrialLedger>& LedgerOf(const Market& market);
// The config's policy, or its trial's during that one's turn.
const Policy& DecidingPolicy(const Market& market);
// How far the last batch may be from the best matching; 0 if it was exact.
std::optional<double> BatchGap(const Market& market);

}  // namespace matcher::host
