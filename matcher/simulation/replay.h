// Plays a log through a market.
//
//   absl::StatusOr<Scenario> scenario = Scenario::Create(log, /*deadlines_known=*/false, seed);
//   absl::StatusOr<Replayed> replayed = Replay(*scenario, scenario->all(), config);
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "matcher/market.h"
#include "matcher/simulation/scenario.h"
#include "matcher/trial/result.h"

namespace matcher {

inline constexpr uint32_t kNoMate = UINT32_MAX;

// What became of one row.
struct Fate {
  double departure_time = kNever;  // kNever if it still waits at the end.
  double utility = 0;
  uint32_t mate = kNoMate;  // A row of the log.
  double start_time = 0;    // Of its match.
};

// A later visit of a seller who has come back.
struct Return {
  uint32_t row = 0;
  double time = 0;
  std::optional<Location> location;
  // It comes after the rows and the changes before these places.
  size_t next_row = 0;
  size_t next_change = 0;
  std::optional<double> ready_time;
  Fate fate;
};

struct Replayed {
  RowRange rows;
  std::vector<Fate> fates;      // One for each of `rows`.
  std::vector<Return> returns;  // By time.
  double total_utility = 0;
  size_t matches = 0;
  bool approximate = false;  // Some batch was too large to solve exactly.
  bool timed = false;        // There were ready times or a travel time.
  std::optional<TrialResult> trial;

  const Fate& fate(size_t row) const { return fates[row - rows.begin]; }
};

// Where a replay's commands go: a market in this process, or one in a server. Events may be
// appended late, but in order and at the latest by CatchUp or AdvanceTime.
class Venue {
 public:
  virtual ~Venue() = default;

  // Returns the visit's token.
  virtual absl::StatusOr<uint64_t> Arrive(size_t row, Agent&& agent, double time,
                                          std::vector<Event>& events) = 0;
  // NOT_FOUND, or OK, if the visit has ended.
  virtual absl::Status Withdraw(VisitRef visit, double time, std::vector<Event>& events) = 0;
  // The same.
  virtual absl::Status Update(size_t row, VisitRef visit, AgentUpdate update, double time,
                              std::vector<Event>& events) = 0;
  virtual absl::Status Decline(uint64_t match_id, const LogChange& decline,
                               std::vector<Event>& events) = 0;
  virtual absl::Status Match(BySide<VisitRef> visits, const LogChange& match,
                             std::vector<Event>& events) = 0;
  virtual absl::Status Rematch(double time, std::vector<Event>& events) = 0;
  virtual absl::Status SetPaused(bool paused, double time, std::vector<Event>& events) = 0;
  // As Market::AdvanceTime; and then `events` has all events so far.
  virtual absl::Status AdvanceTime(double time, std::vector<Event>& events) = 0;
  // As Market::Resume, where the venue can be told so.
  virtual absl::Status Resume(double /*time*/, std::vector<Event>& /*events*/) {
    return absl::OkStatus();
  }
  // Repeats a server's deferral, where the venue can be told so.
  virtual void Defer(const LogChange& /*deferral*/, std::vector<Event>& /*events*/) {}
  virtual absl::Status CatchUp(std::vector<Event>& /*events*/) { return absl::OkStatus(); }
  // What the config's trial has shown in the periods that end by `time`.
  virtual absl::StatusOr<TrialResult> MeasureTrial(double time) = 0;

  // A venue whose events come at once says when it next has work to do, and the replay works out
  // when sellers come back. Any other must be given the returns, from a replay of the first kind.
  virtual double NextDueTime() const { return kNever; }
  virtual const std::vector<Return>* known_returns() const { return nullptr; }
};

class LocalVenue : public Venue {
 public:
  explicit LocalVenue(Market market) : market_(std::move(market)) {}

  absl::StatusOr<uint64_t> Arrive(size_t row, Agent&& agent, double time,
                                  std::vector<Event>& events) override;
  absl::Status Withdraw(VisitRef visit, double time, std::vector<Event>& events) override;
  absl::Status Update(size_t row, VisitRef visit, AgentUpdate update, double time,
                      std::vector<Event>& events) override;
  absl::Status Decline(uint64_t match_id, const LogChange& decline,
                       std::vector<Event>& events) override;
  absl::Status Match(BySide<VisitRef> visits, const LogChange& match,
                     std::vector<Event>& events) override;
  absl::Status Rematch(double time, std::vector<Event>& events) override;
  absl::Status SetPaused(bool paused, double time, std::vector<Event>& events) override;
  absl::Status AdvanceTime(double time, std::vector<Event>& events) override;
  absl::Status Resume(double time, std::vector<Event>& events) override {
    return market_.Resume(time, events);
  }
  void Defer(const LogChange& deferral, std::vector<Event>& events) override;
  absl::StatusOr<TrialResult> MeasureTrial(double time) override;
  double NextDueTime() const override { return market_.NextDueTime(); }

  const Market& market() const { return market_; }

 private:
  Market market_;
};

// Called now and then with the number of rows played since the last call.
using ReplayProgress = std::function<void(size_t rows)>;

// `config`, with what playing the log needs: a window for each of its declines, and no pause that
// only its end had. Every offer counts as accepted, unless the log has it declined or timed out.
MarketConfig ConfigForReplay(const MarketLog& log, MarketConfig config);

// How long matching goes on after everyone has arrived and is ready, where time alone may still
// bring a match: a few batches, max_wait and a period of a trial, and at least an hour if a formula
// reads the time.
double Overtime(const MarketConfig& config);

// `venue` must hold a new market with this config.
absl::StatusOr<Replayed> Replay(const Scenario& scenario, RowRange rows, const MarketConfig& config,
                                Venue& venue, const ReplayProgress& progress = {});

// The same, in this process.
absl::StatusOr<Replayed> Replay(const Scenario& scenario, RowRange rows, MarketConfig config,
                                const ReplayProgress& progress = {});

}  // namespace matcher
