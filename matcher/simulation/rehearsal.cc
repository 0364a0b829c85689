#include "matcher/simulation/rehearsal.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <variant>
#include <vector>

#include "matcher/base/checks.h"
#include "matcher/engine/make_index.h"
#include "matcher/engine/validation.h"
#include "matcher/policy/batch/batch.h"
#include "matcher/policy/batch/schedule.h"
#include "matcher/policy/rule.h"
#include "matcher/pool/class_table.h"
#include "matcher/pool/compatibility.h"

namespace matcher {
namespace {

using internal::Waiter;

// It keeps a copy of them; and where they are many, searching is most of a replay anyway.
constexpr size_t kMaxFeaturesInAll = 4'000'000;

bool IsPlain(const Scenario& scenario, RowRange rows, const MarketConfig& config) {
  const MarketLog& log = scenario.log();
  return log.changes.empty() && !log.recorded_until && !log.has_offers &&
         !scenario.options().sellers_return && !config.max_wait &&
         !std::holds_alternative<ScoresUtility>(config.utility) && rows.size() > 0 &&
         rows.size() <= config.max_waiting && internal::CheckConfig(config).ok();
}

class PlainRehearsal final : public Rehearsal {
 public:
  PlainRehearsal(const Scenario& scenario, RowRange rows, const MarketConfig& config)
      : scenario_(scenario),
        rows_(rows),
        config_(config),
        shape_(internal::ShapeOf(config.utility, RowAt(0).agent)) {}

  // False if a market might refuse someone.
  bool Admit() {
    const MarketConfig greedy{.default_ttl = config_.default_ttl};
    internal::ClassTable classes;
    size_t features = 0;
    waiters_.reserve(rows_.size());
    for (uint32_t place = 0; place < rows_.size(); ++place) {
      const size_t row = rows_.begin + place;
      const Visit visit{scenario_.MakeAgent(row, rows_.begin, greedy), place + uint64_t{1}};
      const Agent& agent = visit.agent;
      if ((features += agent.features.size()) > kMaxFeaturesInAll ||
          !CheckId("agent.id", agent.id).ok() || !internal::CheckAgent(agent).ok() ||
          !internal::CheckShape(agent, config_.utility, shape_).ok() ||
          !classes.CheckRoomFor(agent).ok())
        return false;
      waiters_.push_back({.visit = internal::OpenVisit(visit),
                          .token = visit.token,
                          .classes = classes.Register(agent),
                          .picky = internal::IsPicky(visit)});
      arrival_times_.push_back(RowAt(place).arrival_time);
      const double ttl = agent.ttl.value_or(config_.default_ttl.value_or(kNever));
      const double end = std::min(scenario_.leave_time(row), RowAt(place).arrival_time + ttl);
      if (end != kNever) departures_.emplace_back(end, place);
    }
    std::ranges::sort(departures_);
    return true;
  }

  std::optional<Replayed> Play(const Policy& policy) override {
    const auto made = internal::MakeRule(policy);
    if (!made.ok() || (*made)->last_call()) return std::nullopt;
    const internal::Rule& rule = **made;
    for (Waiter& waiter : waiters_) waiter.slot = internal::kNowhere;
    run_ = {.result = {.rows = rows_, .fates = std::vector<Fate>(rows_.size())},
            .pools = {internal::Pool(NewIndex()), internal::Pool(NewIndex())},
            .batch = rule.batch(),
            .clock = {.origin = RowAt(0).arrival_time}};
    for (size_t place = 0; place < waiters_.size(); ++place) {
      PlayUntil(arrival_times_[place], place);
      Arrive(place, rule);
    }
    if (run_.batch)
      PlayUntil(EndOfBatches(scenario_.log(), rows_, run_.batch->window), waiters_.size());
    run_.batch.reset();
    PlayUntil(kNever, waiters_.size());
    return std::exchange(run_, {}).result;
  }

 private:
  using Departure = std::pair<double, uint32_t>;  // A time, and a place among the rows.

  struct Run {
    Replayed result;
    BySide<internal::Pool> pools;
    std::optional<internal::BatchRule> batch;
    internal::BatchClock clock;
    double batch_done = 0;
    size_t departures_done = 0;
  };

  const LogRow& RowAt(size_t place) const { return scenario_.log().rows[rows_.begin + place]; }
  std::unique_ptr<internal::Index> NewIndex() const {
    return internal::MakeIndex(config_.utility, shape_);
  }

  void NoteEvent(double time, bool was_batch) {
    run_.clock = {run_.clock.origin, time, time, was_batch};
    run_.batch_done = 0;
  }

  // Plays all that comes before the arrival at this time and place.
  void PlayUntil(double time, size_t place) {
    for (; run_.departures_done < departures_.size(); ++run_.departures_done) {
      const auto [end, leaver] = departures_[run_.departures_done];
      if (std::pair<double, size_t>(end, leaver) >= std::pair(time, place)) break;
      RunBatchesBefore(end);
      if (Waiter& waiter = waiters_[leaver]; waiter.pooled()) {
        run_.pools[waiter.side()].Remove(waiter);
        run_.result.fates[leaver].departure_time = end;
        NoteEvent(end, /*was_batch=*/false);
      }
    }
    RunBatchesBefore(time);
  }

  void RunBatchesBefore(double time) {
    while (run_.batch && run_.pools.buyer.size() > 0 && run_.pools.seller.size() > 0) {
      const auto [number, due] = internal::NextBatch(*run_.batch, run_.clock, run_.batch_done);
      if (due >= time) return;
      run_.clock.time = due;
      const internal::BatchResult batch =
          internal::SolveBatch(run_.pools, *run_.batch, static_cast<uint64_t>(number),
                               config_.min_utility, [&] { return NewIndex(); });
      for (const auto& [waiters, utility] : batch.pairs) {
        Match(*waiters.buyer, *waiters.seller, utility, due);
        NoteEvent(due, /*was_batch=*/true);
        run_.result.approximate |= batch.approximate;
      }
      run_.batch_done = number;
    }
  }

  void Arrive(size_t place, const internal::Rule& rule) {
    const double time = arrival_times_[place];
    Waiter& seeker = waiters_[place];
    const internal::Pool& others = run_.pools[Opposite(seeker.side())];
    NoteEvent(time, /*was_batch=*/false);
    seeker.price = rule.Price(RowAt(place).agent);
    if (const double min_rank = rule.MinRank(seeker, others); min_rank != kNever) {
      shortlist_.Reset(seeker, {.min_utility = config_.min_utility, .min_rank = min_rank});
      others.Search(shortlist_);
      if (const std::vector<internal::Mate>& mates = shortlist_.Unordered(); !mates.empty())
        return Match(seeker, *mates.front().waiter, mates.front().utility, time);
    }
    run_.pools[seeker.side()].Insert(seeker);
  }

  void Match(Waiter& one, Waiter& other, double utility, double time) {
    for (const auto& [waiter, mate] : {std::pair(&one, &other), std::pair(&other, &one)}) {
      if (waiter->pooled()) run_.pools[waiter->side()].Remove(*waiter);
      run_.result.fates[waiter->token - 1] = {time, utility,
                                              static_cast<uint32_t>(rows_.begin + mate->token - 1)};
    }
    run_.result.total_utility += utility;
    ++run_.result.matches;
  }

  const Scenario& scenario_;
  const RowRange rows_;
  const MarketConfig& config_;
  const internal::Shape shape_;
  std::vector<Waiter> waiters_;        // By place. A token is its place plus 1.
  std::vector<double> arrival_times_;  // The same. The log's rows are too large for the caches.
  std::vector<Departure> departures_;  // In order: when each would leave unmatched.
  internal::Shortlist shortlist_;
  Run run_;
};

}  // namespace

std::unique_ptr<Rehearsal> Rehearsal::Create(const Scenario& scenario, RowRange rows,
                                             const MarketConfig& config) {
  if (!IsPlain(scenario, rows, config)) return nullptr;
  auto rehearsal = std::make_unique<PlainRehearsal>(scenario, rows, config);
  return rehearsal->Admit() ? std::move(rehearsal) : nullptr;
}

}  // namespace matcher
