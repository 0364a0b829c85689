#include "server/hosting/hosted_market.h"

#include <algorithm>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "matcher/base/errors.h"
#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"
#include "matcher/trial/estimate.h"

namespace matcher::server {
namespace {

constexpr char kLostJournal[] = "cannot use its journal";

// Moves `tail` past the changes.
absl::Status AppendChanges(Journal& journal, const std::string& market,
                           const JournaledMarket::Changes& changes, const ClockReading& clock,
                           DurableEvents::Tail& tail) {
  if (!changes.restart && changes.records.empty()) return journal.Confirm(market);
  if (changes.restart) {
    std::vector<std::string> parts;
    RETURN_IF_ERROR(EncodeSavedMarket(*changes.restart, [&](std::string part, bool) {
      parts.push_back(std::move(part));
      return absl::OkStatus();
    }));
    RETURN_IF_ERROR(journal.Reset(market, tail.index, std::move(parts)));
    tail = {.index = tail.index + 1};
  }
  if (changes.records.empty()) return absl::OkStatus();
  std::vector<std::string> frames;
  for (const JournaledMarket::Changes::Record& record : changes.records) {
    stored::Frame frame;
    frame.set_after_sequence(record.after_sequence);
    frame.set_offset(tail.offset);
    clock.StoreIn(frame);
    AddFrames(record.bytes, std::move(frame), frames);
    tail.offset += record.bytes.size();
  }
  const uint64_t index = std::exchange(tail.index, tail.index + frames.size());
  return journal.Append(market, index, std::move(frames));
}

}  // namespace

absl::Status Moved(const std::string& market) {
  return absl::UnavailableError(
      absl::StrCat("market ", Quote(market), " is moving to another server"));
}

HostedMarket::HostedMarket(const Host& host, std::string name)
    : host_(host), name_(std::move(name)), market_(NewMarket()) {
  StartDurableEvents(std::make_shared<DurableEvents>(host_.journal, name_, 0, tail_));
}

std::shared_ptr<JournaledMarket> HostedMarket::NewMarket() const {
  return std::make_shared<JournaledMarket>(name_, host_.options.limits.remembered_bytes,
                                           host_.clock, host_.memory);
}

absl::Status HostedMarket::Load() {
  // Retries are spaced out, so that a large market that cannot be loaded does not starve the
  // others.
  constexpr double kPausesPerAttempt = 20;
  constexpr double kLongestPause = 20;
  if (loaded_) return absl::OkStatus();
  const std::lock_guard load_lock(load_mutex_);
  if (loaded_) return absl::OkStatus();
  const bool shared = host_.journal.shared();
  if (abandoned_ || (shared && !host_.owns(name_))) return Moved(name_);
  const double start = host_.clock.Steady();
  Lock lock(mutex_);
  if (start < next_load_time_) return failure_;
  // A commit from before the failure may still be on its way.
  flushed_.wait(lock, [&] { return flushing_ == nullptr; });
  lock.unlock();

  // A failed claim says nothing about the market's size: the store may only be full.
  bool claimed = false;
  absl::Status status = Guarded([&] {
    RETURN_IF_ERROR(host_.journal.Claim(name_));
    claimed = true;
    return TryLoad();
  });
  if (status.ok()) return status;
  const std::string place = absl::StrCat("the journal of market ", Quote(name_));
  // Anything else means that another server got in between, or that the journal is away.
  if (!absl::IsDataLoss(status) && !(claimed && absl::IsResourceExhausted(status)))
    return At(place, shared ? absl::UnavailableError(status.message()) : status);

  // A write may have happened before the failure, so only UNAVAILABLE tells its caller the truth.
  status = At(place, absl::IsDataLoss(status) ? status : absl::UnavailableError(status.message()));
  const double end = host_.clock.Steady();
  // Damage to a journal that is not shared cannot be repaired while this server runs, so never
  // retry.
  next_load_time_ = !shared && absl::IsDataLoss(status)
                        ? kNever
                        : end + std::min(kPausesPerAttempt * (end - start), kLongestPause);
  lock.lock();
  const bool known = status == failure_;
  SetFailure(status, /*affects_health=*/false);
  exists_ = unloadable_ = true;
  if (!known) host_.options.warn(status);
  return status;
}

absl::Status HostedMarket::TryLoad() {
  Journal& journal = host_.journal;
  std::shared_ptr<JournaledMarket> market = NewMarket();
  ASSIGN_OR_RETURN(const Journal::Extent extent, journal.GetExtent(name_));
  // A shared journal checks this itself, since another server may have deleted the market.
  if (!journal.shared() && exists_ && extent.next_index < tail_.index) {
    return absl::DataLossError(absl::StrCat("it ends at record ", extent.next_index, ", but ",
                                            tail_.index, " were acknowledged"));
  }
  SnapshotPlan snapshot{.index = extent.snapshot_index};
  if (extent.next_index != 0) {
    ASSIGN_OR_RETURN(const SavedMarket saved, market->Restore(journal, extent.snapshot_parts));
    snapshot = {extent.snapshot_index, saved.offset, saved.stored_bytes,
                market->OutdatedTime(saved, host_.options.retention.seconds)};
  }
  DurableEvents::Tail tail{extent.next_index, snapshot.offset};
  const auto replay = [&](const stored::Frame& frame, const stored::Record& record,
                          std::span<const Event> events) {
    if (frame.offset() != tail.offset)
      return absl::DataLossError("it does not follow the one before");
    tail.offset += frame.piece().size();
    snapshot.due_time = std::min(snapshot.due_time, CoverTime(frame.wall_time()));
    return AsDamage(market->Replay(record, events, ClockReading::Of(frame)));
  };
  RETURN_IF_ERROR(ReadAllRecords(journal, name_, extent.snapshot_index, extent.next_index, replay));
  tail.sequence = market->sequence();
  RETURN_IF_ERROR(market->FinishReplay());
  auto durable_events = std::make_shared<DurableEvents>(journal, name_, market->market_id(), tail);
  RETURN_IF_ERROR(durable_events->StartAt(extent.first_index));

  const Lock lock(mutex_);
  market_.swap(market);
  tail_ = tail;
  snapshot_ = snapshot;
  tally_ = report_.tally;
  Count(tail.sequence);
  exists_ = market_->exists();
  StartDurableEvents(std::move(durable_events));
  // The first turn reads the clock.
  tick_time_ = host_.clock.Steady();
  host_.tick_at(name_, tick_time_);
  ScheduleSolve();
  // An unfinished group must be kept, because callers may be waiting for its commit.
  if (forming_->done) forming_ = std::make_shared<GroupCommit>();
  SetFailure(absl::OkStatus(), /*affects_health=*/false);
  unloadable_ = false;
  loaded_ = true;
  return absl::OkStatus();
}

absl::Status HostedMarket::Erase() {
  {
    const std::lock_guard load_lock(load_mutex_);
    if (!unloadable_ || abandoned_)
      return absl::UnavailableError(absl::StrCat("market ", Quote(name_), " changed meanwhile"));
    RETURN_IF_ERROR(host_.journal.Claim(name_));
    ASSIGN_OR_RETURN(const Journal::Extent extent, host_.journal.GetExtent(name_));
    if (extent.next_index != 0) RETURN_IF_ERROR(host_.journal.Reset(name_, extent.next_index, {}));
    exists_ = false;
    next_load_time_ = -kNever;
  }
  return Load();
}

void HostedMarket::Abandon() {
  const std::lock_guard load_lock(load_mutex_);
  Lock lock(mutex_);
  // Calls that are decided already get their answers first.
  loaded_ = false;
  if (failure_.ok() && market_->has_changes())
    Await({absl::OkStatus(), forming_}, lock).IgnoreError();
  flushed_.wait(lock, [&] { return flushing_ == nullptr; });
  if (abandoned_) return;
  SetFailure(Moved(name_), /*affects_health=*/false);
  abandoned_ = true;
  host_.journal.Release(name_);
}

absl::Status HostedMarket::Confirm() {
  Turn turn(*this, Access::kRead);
  return turn.Commit(absl::OkStatus());
}

absl::Status HostedMarket::Await(const Decision& decision) {
  Lock lock(mutex_, std::defer_lock);
  if (decision.commit != nullptr && !decision.commit->done) lock.lock();
  return Await(decision, lock);
}

absl::Status HostedMarket::BeginTurn(Lock& lock, Access access) {
  absl::Status refusal;
  const absl::Status outcome = Guarded([&] {
    while (true) {
      if (access == Access::kWrite)
        flushed_.wait(lock, [&] { return !solving_ || !failure_.ok(); });
      refusal = failure_.ok() && host_.journal.shared() && !loaded_ ? Moved(name_) : failure_;
      if (!refusal.ok()) return absl::OkStatus();
      market_->ReadClock();
      if (!market_->must_resume()) return absl::OkStatus();
      const uint64_t sequence = market_->sequence();
      market_->Resume();
      Count(sequence);
      if (!market_->must_resume()) return absl::OkStatus();
      Await({absl::OkStatus(), forming_}, lock).IgnoreError();  // A failure is in `failure_`.
    }
  });
  if (outcome.ok()) return refusal;
  Fail(kInterrupted, outcome);
  return failure_;
}

absl::Status HostedMarket::TakeTurn(absl::FunctionRef<void()> work) {
  Lock lock(mutex_);
  RETURN_IF_ERROR(BeginTurn(lock, Access::kRead));
  Decision decision;
  const absl::Status outcome = Guarded([&] {
    const uint64_t sequence = market_->sequence();
    work();
    decision = EndTurn(absl::OkStatus(), sequence, /*for_caller=*/false);
    if (unwritten_ == nullptr && snapshot_.due_time <= market_->wall_time())
      decision.commit = forming_;  // Only a commit takes a snapshot.
    return absl::OkStatus();
  });
  if (outcome.ok()) return Await(decision, lock);
  Fail(kInterrupted, outcome);
  return failure_;
}

HostedMarket::Decision HostedMarket::EndTurn(absl::Status outcome, uint64_t first_sequence,
                                             bool for_caller) {
  Count(first_sequence);
  ScheduleTick();
  ScheduleSolve();
  const bool commits = market_->has_changes() || (for_caller && host_.journal.shared());
  return {std::move(outcome), commits ? forming_ : flushing_};
}

absl::Status HostedMarket::Await(const Decision& decision, Lock& lock) {
  if (decision.commit == nullptr) return decision.status;
  while (!decision.commit->done) {
    if (flushing_ == nullptr) {
      CommitGroup(lock);
    } else {
      flushed_.wait(lock);
    }
  }
  return decision.commit->status.ok() ? decision.status : decision.commit->status;
}

void HostedMarket::CommitGroup(Lock& lock) {
  const absl::Status status = Guarded([&] {
    flushing_ = std::exchange(forming_, std::make_shared<GroupCommit>());
    return WriteGroup(lock);
  });
  if (!lock.owns_lock()) lock.lock();
  if (!status.ok()) Fail(kLostJournal, status);
  if (flushing_ != nullptr) std::exchange(flushing_, nullptr)->Finish(failure_);
  flushed_.notify_all();
}

absl::Status HostedMarket::WriteGroup(Lock& lock) {
  const JournaledMarket::Changes changes = market_->TakeChanges();
  const bool exists = market_->exists();
  const uint64_t market_id = market_->market_id();
  const uint64_t sequence = market_->sequence();
  const ClockReading clock = market_->clock().reading();
  const double retained_seconds = host_.options.retention.seconds;
  // Only now is the market exactly what the journal is about to hold.
  std::shared_ptr<Checkpoint> checkpoint;
  if (!changes.restart && unwritten_ == nullptr && SnapshotIsDue(changes.bytes)) {
    Guarded([&] {
      auto fresh = std::make_shared<Checkpoint>();
      std::optional<SavedMarket> saved = market_->BeginCapture();
      if (!saved) return absl::OkStatus();
      *fresh = {*std::move(saved), /*index=*/0, /*lacks_agents=*/exists};
      checkpoint = std::move(fresh);
      return absl::OkStatus();
    }).IgnoreError();  // A later commit tries again.
  }
  if (changes.restart)
    snapshot_.due_time = market_->OutdatedTime(*changes.restart, retained_seconds);
  if (!changes.records.empty())
    snapshot_.due_time = std::min(snapshot_.due_time, CoverTime(clock.time));
  if (checkpoint != nullptr) snapshot_.due_time = kNever;  // FinishCheckpoint lowers it.
  DurableEvents::Tail tail = tail_;
  const Report report{tally_};

  lock.unlock();
  const Stopwatch stopwatch;
  const absl::Status status = AppendChanges(host_.journal, name_, changes, clock, tail);
  host_.commit_latencies.Add(stopwatch.seconds());
  lock.lock();
  RETURN_IF_ERROR(status);
  RETURN_IF_ERROR(failure_);  // A turn threw meanwhile.

  Publish(report);
  if (changes.restart) {
    exists_ = exists;
    unwritten_.reset();
    snapshot_ = {.index = tail_.index + 1, .due_time = snapshot_.due_time};
    StartDurableEvents(std::make_shared<DurableEvents>(host_.journal, name_, market_id,
                                                       DurableEvents::Tail{snapshot_.index}));
  }
  tail_ = {tail.index, tail.offset, sequence};
  durable_events_->Extend(tail_);
  if (checkpoint != nullptr) {
    checkpoint->saved.offset = tail_.offset;
    checkpoint->index = tail_.index;
    unwritten_ = std::move(checkpoint);
    host_.maintain(name_);
  }
  return absl::OkStatus();
}

// Records are slower to recover than a snapshot of the same size, so they may grow to only a
// quarter of the last one's size. But a new snapshot would write all open matches, request ids and
// departures again, and saves nothing until the records have outgrown those.
bool HostedMarket::SnapshotIsDue(size_t new_bytes) {
  record_budget_ = std::max(snapshot_.bytes / 4, market_->PassingBytes());
  if (snapshot_.due_time <= market_->wall_time()) return true;
  return tail_.offset + new_bytes - snapshot_.offset >
         std::max(host_.options.retention.snapshot_bytes, record_budget());
}

double HostedMarket::CoverTime(double time) const {
  // A little early, so that writing the snapshot does not delay the trim; but never so often that
  // the market does little else.
  constexpr double kShortestGap = 1;
  return time + std::max(kShortestGap, 0.95 * host_.options.retention.seconds);
}

void HostedMarket::Fail(const char* what, const absl::Status& cause) {
  if (!failure_.ok()) return;
  loaded_ = false;
  market_.reset();
  unwritten_.reset();
  // There may be no memory for anything else, and then Maintain comes at its usual time.
  absl::Status failure = host_.out_of_memory;
  Guarded([&] {
    failure = absl::UnavailableError(
        absl::StrCat("market ", Quote(name_), " ", what, cause.ok() ? "" : ": ", cause.message()));
    host_.options.warn(failure);
    host_.maintain(name_);
    return absl::OkStatus();
  }).IgnoreError();
  SetFailure(std::move(failure), /*affects_health=*/true);
}

void HostedMarket::SetFailure(absl::Status failure, bool affects_health) {
  failure_ = std::move(failure);
  // Decisions made during the failed commit depend on it, so they fail too.
  if (!failure_.ok() && !forming_->done) forming_->Finish(failure_);
  flushed_.notify_all();
  Publish({.tally = failure_.ok() ? tally_ : report_.tally, .available = failure_.ok()});
  Guarded([&] {
    if (std::exchange(affects_health_, affects_health) != affects_health)
      host_.set_available(!affects_health);
    if (!failure_.ok()) durable_events_->Close(failure_);
    return absl::OkStatus();
  }).IgnoreError();
}

void HostedMarket::StartDurableEvents(std::shared_ptr<DurableEvents> durable_events) {
  if (!exists_) durable_events->Close(NoSuchMarket(name_));
  const std::lock_guard lock(durable_events_mutex_);
  if (durable_events_ != nullptr && failure_.ok()) durable_events_->Close(NoSuchMarket(name_));
  durable_events_ = std::move(durable_events);
}

std::shared_ptr<DurableEvents> HostedMarket::durable_events() const {
  const std::lock_guard lock(durable_events_mutex_);
  return durable_events_;
}

void HostedMarket::CountEvents(uint64_t after_sequence) {
  // If the sequence has not moved, the market's events are those of an earlier turn.
  if (market_->sequence() <= after_sequence) return;
  for (const Event& event : market_->events()) tally_.Add(event);
}

void HostedMarket::Count(uint64_t after_sequence) {
  if (!market_->exists()) {
    tally_ = {};
    return;
  }
  CountEvents(after_sequence);
  for (const Side side : kSides)
    tally_.sides[side].waiting = market_->market().stats().sides[side].waiting;
  if (const auto& config = host::SharedConfig(market_->market()); tally_.config != config) {
    tally_.config = config;
    tally_.trial = nullptr;
  }
  if (const auto& ledger = host::LedgerOf(market_->market())) {
    const int64_t period = ledger->turns().PeriodAt(market_->now());
    if (std::exchange(tally_.trial_period, period) != period || tally_.trial == nullptr) {
      tally_.trial = std::make_shared<const TrialResult>(
          EstimateTrial(*ledger, tally_.config->costs, -kNever, market_->now()));
    }
  }
  tally_.batch_gap = host::BatchGap(market_->market());
  tally_.open_offers = market_->market().stats().sides.buyer.offered;
}

void HostedMarket::Publish(const Report& report) {
  const std::lock_guard lock(report_mutex_);
  report_ = report;
}

HostedMarket::Report HostedMarket::report() const {
  const std::lock_guard lock(report_mutex_);
  return report_;
}

void HostedMarket::ScheduleTick() {
  if (working_) return;  // That thread's last turn does it.
  if (market_->has_large_batch()) return host_.run_batch(name_);
  const double due = market_->clock().ToSteady(market_->NextDueTime());
  if (due >= tick_time_) return;
  host_.tick_at(name_, due);
  tick_time_ = due;
}

void HostedMarket::ScheduleSolve() {
  host::Job* const job = market_->exists() ? host::NextJob(market_->market()) : nullptr;
  if (job == job_.get()) return;
  if (job_ != nullptr && job_->was_late()) ++tally_.late_solves;
  tally_.learning = market_->exists() ? host::LearningOf(market_->market()) : std::nullopt;
  const std::lock_guard lock(job_mutex_);
  job_ = job != nullptr ? job->shared_from_this() : nullptr;
  if (job_ != nullptr) host_.solve(name_);
}

void HostedMarket::Solve() {
  Lock lock(job_mutex_);
  const std::shared_ptr<host::Job> job = job_;
  lock.unlock();
  if (job == nullptr || job->done()) return;
  const Stopwatch stopwatch;
  job->RunAhead();
  host_.solve_latencies.Add(stopwatch.seconds());
}

void HostedMarket::Maintain() {
  // Lets request ids expire, and commits what a stalled stream has left uncommitted.
  absl::Status status = TakeTurn([&] { market_->CloseMatches(); });
  if (status.ok()) {
    status = Compact();
  } else if (host_.journal.shared()) {
    // In a full store the next commit fails too, so this may be the only time to make room.
    status = Load();
    if (status.ok()) status = Confirm();  // It takes any snapshot that is due.
    if (status.ok()) status = Compact();
    if (absl::IsUnavailable(status)) return;
  } else {
    status = unloadable_ || host_.journal.Probe(name_).ok() ? Load() : absl::OkStatus();
  }
  if (!status.ok() && !unloadable_)
    host_.options.warn(At(absl::StrCat("market ", Quote(name_)), status));
}

absl::StatusOr<std::shared_ptr<const HostedMarket::Checkpoint>> HostedMarket::FinishCheckpoint(
    Lock& lock) {
  std::shared_ptr<Checkpoint> checkpoint = unwritten_;
  if (checkpoint == nullptr) return checkpoint;
  SavedMarket& saved = checkpoint->saved;
  // A failure drops the checkpoint, and so does the commit of a restart.
  const auto dropped = [&] {
    return unwritten_ != checkpoint || market_->market_id() != saved.market_id;
  };
  while (checkpoint->lacks_agents) {
    if (dropped() || !market_->exists()) return nullptr;
    const absl::Status status = Guarded([&] {
      saved.market = market_->CaptureMore();
      return absl::OkStatus();
    });
    if (!status.ok()) {
      market_->DropCapture();
      unwritten_.reset();
      snapshot_.due_time = -kNever;
      return status;
    }
    checkpoint->lacks_agents = !saved.market;
    if (checkpoint->lacks_agents) {
      GiveWay(lock);
    } else {
      lock.unlock();
      host::Arrange(*saved.market);
      lock.lock();
    }
  }
  if (dropped()) return nullptr;
  snapshot_.due_time =
      std::min(snapshot_.due_time, market_->OutdatedTime(saved, host_.options.retention.seconds));
  return checkpoint;
}

absl::Status HostedMarket::Compact() {
  std::shared_ptr<const Checkpoint> checkpoint;  // Freeing it takes long, so it outlives the lock.
  Lock lock(mutex_);
  ASSIGN_OR_RETURN(checkpoint, FinishCheckpoint(lock));
  if (!failure_.ok()) return absl::OkStatus();
  const std::shared_ptr<DurableEvents> durable_events = durable_events_;
  uint64_t snapshot_index = snapshot_.index;
  const double now = market_->wall_time();
  lock.unlock();
  // A reset takes effect in the journal before its commit ends, and makes what follows fail.
  const auto overtaken = [&](const absl::Status& status) {
    const std::shared_ptr<const GroupCommit> commit = status.ok() ? nullptr : flushing_;
    flushed_.wait(lock, [&] { return commit == nullptr || commit->done; });
    return !failure_.ok() || durable_events_ != durable_events;
  };
  if (checkpoint != nullptr) {
    uint64_t number = 0;
    uint64_t bytes = 0;
    const absl::Status status =
        EncodeSavedMarket(checkpoint->saved, [&](std::string part, bool last) {
          bytes += part.size();
          return host_.journal.WriteSnapshotPart(
              name_, {checkpoint->index, number++, last, std::move(part)});
        });
    lock.lock();
    if (overtaken(status)) return absl::OkStatus();
    RETURN_IF_ERROR(At("cannot write a snapshot", status));
    unwritten_.reset();
    snapshot_index = checkpoint->index;
    snapshot_ = {snapshot_index, checkpoint->saved.offset, bytes, snapshot_.due_time};
    record_budget_ = std::max(bytes / 4, market_->PassingBytes());
    lock.unlock();
  }
  absl::Status status = durable_events->Trim(host_.options.retention, now, snapshot_index);
  if (status.ok()) return status;
  lock.lock();
  return overtaken(status) ? absl::OkStatus() : At("cannot trim its journal", status);
}

bool HostedMarket::Retire() {
  const Lock lock(mutex_);
  if (host_.journal.shared() && !loaded_) return false;
  if (!failure_.ok() || !market_->forgettable() || market_->has_changes() || flushing_ != nullptr)
    return false;
  const absl::Status status = Guarded([&] { return host_.journal.Reset(name_, tail_.index, {}); });
  if (!status.ok()) Fail(kLostJournal, status);
  loaded_ = false;
  return status.ok();
}

absl::Status HostedMarket::Busy() const {
  return absl::ResourceExhaustedError(
      absl::StrCat("market ", Quote(name_), " is busy: its limit is ",
                   host_.options.limits.calls_per_market, " calls at once"));
}

}  // namespace matcher::server
