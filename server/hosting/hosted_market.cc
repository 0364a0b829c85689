#include "server/hosting/hosted_market.h"

#include <algorithm>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/engine.h"

namespace matcher::server {
namespace {

// A caller that decides without waiting, as a stream does, must wait once this much is uncommitted.
constexpr size_t kMaxChangedBytes = size_t{4} << 20;

// Moves `tail` past the changes.
absl::Status AppendChanges(Journal& journal, const std::string& market,
                           const JournaledMarket::Changes& changes, double wall_time,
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
    frame.set_wall_time(wall_time);
    AddFrames(record.bytes, std::move(frame), frames);
    tail.offset += record.bytes.size();
  }
  const uint64_t index = std::exchange(tail.index, tail.index + frames.size());
  return journal.Append(market, index, std::move(frames));
}

// A byte of records takes longer to recover than a byte of a snapshot, so they get a quarter of its
// size. Open matches, request ids and departures count in full: they grow with the records, and
// each snapshot writes them again.
uint64_t RecordBudget(const SavedMarket& saved, uint64_t stored_bytes) {
  const uint64_t parties = saved.market ? 2 * saved.market->matches.size() : 0;
  const uint64_t visits = saved.market ? parties + saved.market->waiting.size() : 0;
  const uint64_t passing = stored_bytes / std::max<uint64_t>(visits, 1) * parties +
                           saved.replies.bytes() + saved.departures.bytes();
  return std::clamp(passing, stored_bytes / 4, stored_bytes);
}

}  // namespace

absl::Status Moved(const std::string& market) {
  return absl::UnavailableError(
      absl::StrCat("market ", Quote(market), " is moving to another server"));
}

HostedMarket::HostedMarket(const Host& host, std::string name)
    : host_(host),
      name_(std::move(name)),
      market_(std::make_unique<JournaledMarket>(name_, host.options.limits.remembered_bytes)) {
  StartDurableEvents(std::make_shared<DurableEvents>(host_.journal, name_, tail_));
}

absl::Status HostedMarket::Load() {
  Journal& journal = host_.journal;
  auto market = std::make_unique<JournaledMarket>(name_, host_.options.limits.remembered_bytes);
  ASSIGN_OR_RETURN(const Journal::Extent extent, journal.GetExtent(name_));
  uint64_t snapshot_offset = 0;
  uint64_t snapshot_bytes = 0;
  uint64_t record_budget = 0;
  if (extent.next_index != 0) {
    ASSIGN_OR_RETURN(const SavedMarket saved, market->Restore(journal, extent.snapshot_parts));
    snapshot_offset = saved.offset;
    snapshot_bytes = saved.stored_bytes;
    record_budget = RecordBudget(saved, snapshot_bytes);
  }
  DurableEvents::Tail tail{extent.next_index, snapshot_offset};
  const auto replay = [&](const stored::Frame& frame, const stored::Record& record,
                          std::span<const Event> events) {
    if (frame.offset() != tail.offset)
      return absl::DataLossError("it does not follow the one before");
    tail.offset += frame.piece().size();
    return AsDamage(market->Replay(record, events, frame.wall_time()));
  };
  RETURN_IF_ERROR(ReadAllRecords(journal, name_, extent.snapshot_index, extent.next_index, replay));
  tail.sequence = market->sequence();
  RETURN_IF_ERROR(market->FinishReplay());
  auto durable_events = std::make_shared<DurableEvents>(journal, name_, tail);
  RETURN_IF_ERROR(durable_events->StartAt(extent.first_index));

  const Lock lock(mutex_);
  market_.swap(market);
  tail_ = tail;
  snapshot_index_ = extent.snapshot_index;
  snapshot_offset_ = snapshot_offset;
  snapshot_bytes_ = snapshot_bytes;
  record_budget_ = record_budget;
  tally_ = report_.tally;
  Count(tail.sequence);
  Publish({tally_});
  exists_ = market_->exists();
  StartDurableEvents(std::move(durable_events));
  tick_time_ = kNever;
  ScheduleTick();
  ScheduleSolve();
  if (!std::exchange(failure_, absl::OkStatus()).ok()) host_.set_available(true);
  loaded_ = true;
  return absl::OkStatus();
}

absl::Status HostedMarket::Claim() {
  if (loaded_) return absl::OkStatus();
  const std::lock_guard lock(load_mutex_);
  if (loaded_) return absl::OkStatus();
  if (abandoned_ || !host_.owns(name_)) return Moved(name_);
  absl::Status status = host_.journal.Claim(name_);
  if (status.ok()) status = Load();
  if (status.ok()) return status;
  // Anything but damage means that another server got in between, or that the journal is away.
  if (!absl::IsDataLoss(status)) status = absl::UnavailableError(status.message());
  return At(absl::StrCat("the journal of market ", Quote(name_)), status);
}

void HostedMarket::Abandon() {
  const std::lock_guard load_lock(load_mutex_);
  Lock lock(mutex_);
  // Calls that are decided already get their answers first.
  loaded_ = false;
  if (failure_.ok() && market_->has_changes())
    Await({absl::OkStatus(), forming_}, lock).IgnoreError();
  flushed_.wait(lock, [&] { return flushing_ == nullptr; });
  if (std::exchange(abandoned_, true)) return;
  if (!std::exchange(failure_, Moved(name_)).ok()) host_.set_available(true);
  std::exchange(forming_, std::make_shared<GroupCommit>())->Finish(failure_);
  flushed_.notify_all();
  durable_events_->Close(failure_);
  host_.journal.Release(name_);
}

HostedMarket::Turn::Turn(HostedMarket& hosted)
    : hosted_(hosted), lock_(hosted.mutex_, std::defer_lock) {
  if (++hosted.calls_ > hosted.host_.options.limits.calls_per_market) {
    status_ = hosted.Busy();
    return;
  }
  lock_.lock();
  status_ = hosted.BeginTurn();
  sequence_ = hosted.market_->sequence();
}

absl::Status HostedMarket::Turn::Commit(absl::Status outcome) {
  absl::Status status =
      hosted_.Await(hosted_.EndTurn(std::move(outcome), sequence_, /*for_caller=*/true), lock_);
  lock_.unlock();
  return status;
}

HostedMarket::Decision HostedMarket::Turn::Defer(absl::Status outcome) {
  if (market().changed_bytes() > kMaxChangedBytes) return {Commit(std::move(outcome))};
  Decision decision = hosted_.EndTurn(std::move(outcome), sequence_, /*for_caller=*/true);
  lock_.unlock();
  return decision;
}

absl::Status HostedMarket::Confirm() {
  Turn turn(*this);
  RETURN_IF_ERROR(turn.status());
  return turn.Commit(absl::OkStatus());
}

absl::Status HostedMarket::Await(const Decision& decision) {
  Lock lock(mutex_, std::defer_lock);
  if (decision.commit != nullptr && !decision.commit->done) lock.lock();
  return Await(decision, lock);
}

absl::Status HostedMarket::BeginTurn() {
  RETURN_IF_ERROR(failure_);
  if (host_.journal.shared() && !loaded_) return Moved(name_);
  market_->SetWallTime(host_.options.clock());
  return absl::OkStatus();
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
  flushing_ = std::exchange(forming_, std::make_shared<GroupCommit>());
  const JournaledMarket::Changes changes = market_->TakeChanges();
  const bool exists = market_->exists();
  const uint64_t sequence = market_->sequence();
  const double wall_time = market_->wall_time();
  // Only now is the market exactly what the journal is about to hold.
  std::optional<SavedMarket> saved;
  if (!changes.restart && unwritten_ == nullptr && SnapshotIsDue(changes.bytes))
    saved.emplace(host_.options.recoverable ? market_->Capture() : SavedMarket());
  DurableEvents::Tail tail = tail_;
  const Report report{tally_};

  lock.unlock();
  const Stopwatch stopwatch;
  const absl::Status status = AppendChanges(host_.journal, name_, changes, wall_time, tail);
  host_.commit_latencies.Add(stopwatch.seconds());
  lock.lock();

  if (status.ok()) {
    Publish(report);
    if (changes.restart) {
      exists_ = exists;
      unwritten_.reset();
      snapshot_index_ = tail_.index + 1;
      record_budget_ = snapshot_offset_ = snapshot_bytes_ = 0;
      StartDurableEvents(std::make_shared<DurableEvents>(host_.journal, name_,
                                                         DurableEvents::Tail{snapshot_index_}));
    }
    tail_ = {tail.index, tail.offset, sequence};
    durable_events_->Extend(tail_);
    if (saved) {
      saved->offset = tail_.offset;
      unwritten_ = std::make_shared<const Checkpoint>(Checkpoint{*std::move(saved), tail_.index});
      host_.maintain(name_);
    }
  } else {
    Fail(status);
  }
  std::exchange(flushing_, nullptr)->Finish(failure_);
  flushed_.notify_all();
}

bool HostedMarket::SnapshotIsDue(size_t new_bytes) const {
  // A new owner fetches each commit by itself, at about the cost of this much of a snapshot.
  constexpr uint64_t kBytesPerFetch = 4096;
  constexpr uint64_t kQuickFetches = 1000;
  if (host_.journal.shared() &&
      tail_.index - snapshot_index_ > kQuickFetches + snapshot_bytes_ / kBytesPerFetch)
    return true;
  return tail_.offset + new_bytes - snapshot_offset_ >
         std::max(host_.options.retention.snapshot_bytes, record_budget());
}

void HostedMarket::Fail(const absl::Status& cause) {
  loaded_ = false;
  failure_ = absl::UnavailableError(
      absl::StrCat("market ", Quote(name_), " cannot use its journal: ", cause.message()));
  // What was decided meanwhile rests on the commit that failed.
  std::exchange(forming_, std::make_shared<GroupCommit>())->Finish(failure_);
  unwritten_.reset();
  durable_events_->Close(failure_);
  Publish({.tally = report_.tally, .available = false});
  host_.options.warn(failure_);
  host_.set_available(false);
  host_.maintain(name_);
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

void HostedMarket::Count(uint64_t after_sequence) {
  if (!market_->exists()) {
    tally_ = {};
    return;
  }
  // If the sequence has not moved, the market's events are those of an earlier turn.
  if (market_->sequence() > after_sequence) {
    for (const Event& event : market_->events()) tally_.Add(event);
  }
  for (const Side side : kSides)
    tally_.sides[side].waiting = market_->market().stats().sides[side].waiting;
  const internal::Engine& engine = internal::EngineOf(market_->market());
  if (tally_.config != engine.state().shared_config())
    tally_.config = engine.state().shared_config();
  tally_.batch_gap = engine.batch_gap();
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
  const double due = market_->NextDueTime();
  if (due >= tick_time_) return;
  tick_time_ = due;
  host_.tick_at(name_, due);
}

void HostedMarket::ScheduleSolve() {
  const internal::Learner* learner =
      market_->exists() ? internal::EngineOf(market_->market()).state().learner() : nullptr;
  if (learner != nullptr ? learner->job() == job_ : job_ == nullptr) return;
  if (job_ != nullptr && job_->was_late()) ++tally_.late_solves;
  tally_.prices.reset();
  if (learner != nullptr) tally_.prices = learner->PriceSpread();
  const std::lock_guard lock(job_mutex_);
  job_ = learner != nullptr ? learner->job() : nullptr;
  if (job_ != nullptr) host_.solve(name_);
}

void HostedMarket::Solve() {
  Lock lock(job_mutex_);
  const std::shared_ptr<internal::Job> job = job_;
  lock.unlock();
  if (job == nullptr || job->result() != nullptr) return;
  const Stopwatch stopwatch;
  job->RunAhead();
  host_.solve_latencies.Add(stopwatch.seconds());
}

void HostedMarket::Tick() {
  Lock lock(mutex_);
  tick_time_ = kNever;
  if (!BeginTurn().ok()) return;
  const uint64_t sequence = market_->sequence();
  market_->CatchUp();
  Await(EndTurn(absl::OkStatus(), sequence, /*for_caller=*/false), lock)
      .IgnoreError();  // Fail has reported it.
}

void HostedMarket::Maintain() {
  Lock lock(mutex_);
  // Lets request ids expire, and commits what a stalled stream has left uncommitted.
  const bool available =
      BeginTurn().ok() &&
      Await(EndTurn(absl::OkStatus(), market_->sequence(), /*for_caller=*/false), lock).ok();
  lock.unlock();
  absl::Status status;
  if (available) {
    status = Compact();
  } else if (host_.journal.shared()) {
    // In a full store the next commit fails too, so this may be the only time to make room.
    status = Claim();
    if (status.ok()) status = Confirm();  // It takes any snapshot that is due.
    if (status.ok()) status = Compact();
    if (absl::IsUnavailable(status)) return;
  } else if (host_.journal.Probe(name_).ok()) {
    status = Load();
  }
  if (!status.ok()) host_.options.warn(At(absl::StrCat("market ", Quote(name_)), status));
}

absl::Status HostedMarket::Compact() {
  Lock lock(mutex_);
  const std::shared_ptr<DurableEvents> durable_events = durable_events_;
  const std::shared_ptr<const Checkpoint> checkpoint = unwritten_;
  uint64_t snapshot_index = snapshot_index_;
  lock.unlock();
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
    if (unwritten_ != checkpoint) return absl::OkStatus();  // A reset or a failure overtook it.
    RETURN_IF_ERROR(At("cannot write a snapshot", status));
    unwritten_.reset();
    snapshot_index = snapshot_index_ = checkpoint->index;
    snapshot_offset_ = checkpoint->saved.offset;
    snapshot_bytes_ = bytes;
    record_budget_ = RecordBudget(checkpoint->saved, bytes);
    lock.unlock();
  }
  return At("cannot trim its journal",
            durable_events->Trim(host_.options.retention, host_.options.clock(), snapshot_index));
}

bool HostedMarket::Retire() {
  const Lock lock(mutex_);
  if (host_.journal.shared() && !loaded_) return false;
  if (!failure_.ok() || !market_->forgettable() || market_->has_changes() || flushing_ != nullptr)
    return false;
  const absl::Status status = host_.journal.Reset(name_, tail_.index, {});
  if (!status.ok()) Fail(status);
  loaded_ = false;
  return status.ok();
}

absl::Status HostedMarket::Busy() const {
  return absl::ResourceExhaustedError(
      absl::StrCat("market ", Quote(name_), " is busy: its limit is ",
                   host_.options.limits.calls_per_market, " calls at once"));
}

}  // namespace matcher::server
