// A caller's turn at a HostedMarket, and the turns that long work takes between callers.
#include <chrono>
#include <memory>
#include <thread>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"
#include "server/hosting/hosted_market.h"

namespace matcher::server {
namespace {

// A caller that decides without waiting, as a stream does, must wait once this much is uncommitted.
constexpr size_t kMaxChangedBytes = size_t{4} << 20;

// A mutex lets the thread that frees it take it again at once, and this is long enough for a
// waiting thread to wake.
constexpr std::chrono::microseconds kPause(30);
// How often a call looks whether another thread has done the work that it waits for.
constexpr std::chrono::milliseconds kPoll(1);

}  // namespace

HostedMarket::Turn::Turn(HostedMarket& hosted, Access access)
    : hosted_(hosted), lock_(hosted.mutex_, std::defer_lock) {
  // Writes that wait for a batch must leave room for reads.
  const size_t limit = hosted.host_.options.limits.calls_per_market;
  const bool busy = ++hosted.calls_ > limit + (access == Access::kRead ? limit / 4 : 0);
  if (!busy) lock_.lock();
  // A constructor that throws gets no destructor.
  status_ = busy ? Guarded([&] { return hosted.Busy(); }) : hosted.BeginTurn(lock_, access);
  if (status_.ok()) sequence_ = hosted.market_->sequence();
}

HostedMarket::Turn::~Turn() {
  // The market may have changed without a record of it, so no commit may follow.
  if (lock_.owns_lock() && std::uncaught_exceptions() > exceptions_)
    hosted_.Fail(kInterrupted, absl::OkStatus());
  --hosted_.calls_;
}

absl::Status HostedMarket::Turn::Decide(absl::FunctionRef<absl::Status()> command) {
  while (status_.ok()) {
    absl::Status outcome = command();
    if (!host::IsBehind(outcome)) return outcome;
    if (!Overtake()) WorkUntil(market().blocking_goal());
  }
  return status_;
}

bool HostedMarket::Turn::Overtake() {
  NextCommand();
  return market().Overtake(hosted_.working_);
}

bool HostedMarket::Turn::WorkUntil(JournaledMarket::Goal goal) {
  NextCommand();
  const uint64_t market_id = market().market_id();
  status_ = hosted_.WorkUntil(goal, lock_);
  if (!status_.ok()) return false;
  sequence_ = market().sequence();
  return market().exists() && market().market_id() == market_id;
}

absl::Status HostedMarket::Turn::Commit(absl::Status outcome) {
  RETURN_IF_ERROR(status_);
  absl::Status status =
      hosted_.Await(hosted_.EndTurn(std::move(outcome), sequence_, /*for_caller=*/true), lock_);
  lock_.unlock();
  return status;
}

HostedMarket::Decision HostedMarket::Turn::Defer(absl::Status outcome) {
  if (!status_.ok() || market().changed_bytes() > kMaxChangedBytes)
    return {Commit(std::move(outcome))};
  Decision decision = hosted_.EndTurn(std::move(outcome), sequence_, /*for_caller=*/true);
  lock_.unlock();
  return decision;
}

void HostedMarket::GiveWay(Lock& lock) {
  lock.unlock();
  std::this_thread::sleep_for(kPause);
  lock.lock();
}

absl::Status HostedMarket::WorkUntil(const JournaledMarket::Goal& goal, Lock& lock) {
  const uint64_t market_id = market_->market_id();
  bool mine = false;
  const absl::Cleanup release = [&] { working_ = working_ && !mine; };
  while (market_->exists() && market_->market_id() == market_id && !market_->HasReached(goal)) {
    if (mine || !working_) {
      working_ = mine = true;
      if (market_->has_large_batch()) RETURN_IF_ERROR(SolveBatch(lock));
      const uint64_t sequence = market_->sequence();
      market_->WorkTowards(goal);
      RETURN_IF_ERROR(Await(EndTurn(absl::OkStatus(), sequence, /*for_caller=*/false), lock));
      GiveWay(lock);
    } else {
      flushed_.wait_for(lock, kPoll);
    }
    RETURN_IF_ERROR(BeginTurn(lock, Access::kWrite));
  }
  return absl::OkStatus();
}

absl::Status HostedMarket::SolveBatch(Lock& lock) {
  // What came before the batch need not wait for it.
  RETURN_IF_ERROR(Await(EndTurn(absl::OkStatus(), market_->sequence(), false), lock));
  RETURN_IF_ERROR(BeginTurn(lock, Access::kWrite));
  const std::shared_ptr<JournaledMarket> market = market_;
  if (!market->has_large_batch()) return absl::OkStatus();
  solving_ = true;
  lock.unlock();
  std::function<void(Market&)> solution;
  const absl::Status status = Guarded([&] {
    solution = market->SolveBatch();
    return absl::OkStatus();
  });
  lock.lock();
  solving_ = false;
  flushed_.notify_all();
  if (status.ok()) market->TakeSolution(solution);
  if (!status.ok()) Fail(kInterrupted, status);
  return BeginTurn(lock, Access::kWrite);
}

void HostedMarket::Tick() {
  bool behind = false;
  TakeTurn([&] {
    tick_time_ = kNever;
    if (working_) return;
    market_->behind() ? market_->WorkTowards({}) : market_->CatchUp();
    behind = market_->NextDueTime() <= market_->wall_time();
  }).IgnoreError();  // Fail has reported it.
  if (behind) std::this_thread::sleep_for(kPause);
}

void HostedMarket::RunBatch() {
  Lock lock(mutex_);
  if (working_ || !BeginTurn(lock, Access::kWrite).ok()) return;
  const absl::Status status = Guarded([&] {
    if (WorkUntil({}, lock).ok()) ScheduleTick();
    return absl::OkStatus();
  });
  if (!status.ok()) Fail(kInterrupted, status);
}

}  // namespace matcher::server
