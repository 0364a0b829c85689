// Plays a log through a market.
//
//   absl::StatusOr<Scenario> scenario = Scenario::Create(log, /*deadlines_known=*/false, seed);
//   absl::StatusOr<Replayed> replayed = Replay(*scenario, scenario->all(), config);
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/market.h"
#include "matcher/simulation/scenario.h"

namespace matcher {

inline constexpr uint32_t kNoMate = UINT32_MAX;

// What became of one row.
struct Fate {
  double departure_time = kNever;  // kNever if it still waits at the end.
  double utility = 0;
  uint32_t mate = kNoMate;  // A row of the log.
};

struct Replayed {
  RowRange rows;
  std::vector<Fate> fates;  // One for each of `rows`.
  double total_utility = 0;
  size_t matches = 0;
  bool approximate = false;  // Some batch was too large to solve exactly.

  const Fate& fate(size_t row) const { return fates[row - rows.begin]; }
};

// Where a replay's commands go: a market in this process, or one in a server. Events may be
// appended late, but in order and at the latest by Finish.
class Venue {
 public:
  virtual ~Venue() = default;

  // Returns the visit's token.
  virtual absl::StatusOr<uint64_t> Arrive(size_t row, Agent agent, double time,
                                          std::vector<Event>& events) = 0;
  // NOT_FOUND, or OK, if the visit has ended.
  virtual absl::Status Withdraw(VisitRef visit, double time, std::vector<Event>& events) = 0;
  // The same.
  virtual absl::Status Update(size_t row, VisitRef visit, AgentUpdate update, double time,
                              std::vector<Event>& events) = 0;
  virtual absl::Status Pause(double time, std::vector<Event>& events) = 0;
  virtual absl::Status Finish(double time, std::vector<Event>& events) = 0;
};

class LocalVenue : public Venue {
 public:
  explicit LocalVenue(Market market) : market_(std::move(market)) {}

  absl::StatusOr<uint64_t> Arrive(size_t row, Agent agent, double time,
                                  std::vector<Event>& events) override;
  absl::Status Withdraw(VisitRef visit, double time, std::vector<Event>& events) override;
  absl::Status Update(size_t row, VisitRef visit, AgentUpdate update, double time,
                      std::vector<Event>& events) override;
  absl::Status Pause(double time, std::vector<Event>& events) override;
  absl::Status Finish(double time, std::vector<Event>& events) override;

 private:
  Market market_;
};

// Called now and then with the number of rows played since the last call.
using ReplayProgress = std::function<void(size_t rows)>;

// `venue` must hold a new market with this config.
absl::StatusOr<Replayed> Replay(const Scenario& scenario, RowRange rows, const MarketConfig& config,
                                Venue& venue, const ReplayProgress& progress = {});

// The same, in this process.
absl::StatusOr<Replayed> Replay(const Scenario& scenario, RowRange rows, MarketConfig config,
                                const ReplayProgress& progress = {});

}  // namespace matcher
