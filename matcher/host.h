// What the server needs of a Market beyond its public calls. None of it is public.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/market.h"
#include "matcher/policy/job.h"
#include "matcher/policy/learning.h"
#include "matcher/trial/ledger.h"

namespace matcher::internal {
class Restorer;
}  // namespace matcher::internal

namespace matcher::host {

using internal::Job;
using internal::Learning;
using internal::TrialLedger;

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
// For a stored late withdrawal that has no event, as in journal format 2.
void MarkWithdrawn(Market& market, uint64_t token);
void BuildIndexes(Market& market);

// Market::Arrive, which moves the agent once less.
absl::Status Arrive(Market& market, Agent&& agent, std::optional<double> observed_time, double time,
                    std::vector<Event>& events);
// Market::Resume, in parts. It returns false once `events` has about `most_events`. Then call it
// again with the same time, before any other command and before a snapshot.
bool Resume(Market& market, double time, size_t most_events, std::vector<Event>& events);
// Market::AdvanceTime, but a batch at that very instant stays open to arrivals.
void ReachTime(Market& market, double time, std::vector<Event>& events);
// Says how far the market's time is behind the date, by which callers stamp their observations.
void SetClockLag(Market& market, double seconds);
// Whether Reconfigure would accept it.
absl::Status CheckNextConfig(const Market& market, const MarketConfig& config);

// As Market's own, at a time that the market's clock has yet to reach. Nothing may be due by then.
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
