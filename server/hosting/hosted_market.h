// One market name in a server: its lock, its group commit, and its recovery.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "matcher/host.h"
#include "server/hosting/durable_events.h"
#include "server/hosting/journaled_market.h"
#include "server/hosting/meters.h"
#include "server/hosting/options.h"
#include "server/storage/format/saved_market.h"
#include "server/storage/journal.h"

namespace matcher::server {

// What hosted markets need from their server. A market holds its lock while it calls these
// functions.
struct Host {
  Journal& journal;
  const HostingOptions& options;
  const ServerClock& clock;
  MemoryGauge& memory;
  // Asks for Tick by that time on the steady clock.
  std::function<void(const std::string& market, double time)> tick_at;
  // Asks for Maintain now.
  std::function<void(const std::string& market)> maintain;
  // Asks for Solve now.
  std::function<void(const std::string& market)> solve;
  // Reports that the market has lost access to its journal, or has regained it.
  std::function<void(bool available)> set_available;
  Latencies& commit_latencies;
  Latencies& solve_latencies;
  // With a shared journal: whether this server should hold the market.
  std::function<bool(const std::string& market)> owns;
  // Asks for RunBatch now.
  std::function<void(const std::string& market)> run_batch;
  // Built in advance, because there may be no memory to build it when it is needed.
  absl::Status out_of_memory = absl::UnavailableError("the server ran out of memory");
};

// The UNAVAILABLE error for a market that this server does not own.
absl::Status Moved(const std::string& market);

// Thread-safe. Callers decide one at a time, then wait until all that was decided up to their turn
// is durable. The first to wait commits for everyone, outside the lock, while the next group forms.
// If a commit fails or a turn throws, all that is not yet durable is dropped. All who wait get
// UNAVAILABLE, and so does every call until Maintain has reloaded the market from the journal. With
// a shared journal, even a turn that changes nothing waits for a commit, which proves that no other
// server has taken the market.
//
// Long work takes many short turns, and calls go between them. A large batch is solved outside the
// lock, and only reads go on meanwhile.
class HostedMarket {
 public:
  struct GroupCommit {
    void Finish(absl::Status outcome) {
      status = std::move(outcome);
      done = true;
    }

    absl::Status status;
    std::atomic<bool> done = false;  // Once set, `status` can be read without the lock.
  };
  // The outcome of a turn. Nothing that the turn read may be shown to a caller until Await returns.
  struct Decision {
    absl::Status status;
    std::shared_ptr<const GroupCommit> commit;  // Null if there is nothing to wait for.
  };
  // The market's state as of the last commit, for monitoring.
  struct Report {
    Tally tally;
    bool available = true;
  };
  enum class Access : uint8_t { kRead, kWrite };
  // Gives a caller exclusive access to the market until Commit or Defer.
  class Turn {
   public:
    explicit Turn(HostedMarket& hosted, Access access = Access::kWrite);
    Turn(const Turn&) = delete;
    ~Turn();

    // Unless this is OK, the market is busy or has lost its journal, and the turn is over.
    const absl::Status& status() const { return status_; }
    JournaledMarket& market() { return *hosted_.market_; }
    // Call it between two commands of one turn, since the metrics see only the last one's events.
    void NextCommand() { hosted_.CountEvents(std::exchange(sequence_, market().sequence())); }

    // Calls `command` until due work no longer turns it back. Other calls may have their turns
    // between two tries. If this or WorkUntil leaves status() an error, only Commit may follow.
    absl::Status Decide(absl::FunctionRef<absl::Status()> command);
    // Lets a command that was turned back go ahead of the work, if it may.
    bool Overtake();
    // False if the turn is over, or the market was deleted meanwhile.
    bool WorkUntil(JournaledMarket::Goal goal);

    // Ends the turn, and returns `outcome` once all that was decided is durable; or UNAVAILABLE.
    absl::Status Commit(absl::Status outcome);
    // Ends the turn without waiting, as a stream does. Await the result later.
    Decision Defer(absl::Status outcome);

   private:
    HostedMarket& hosted_;
    std::unique_lock<std::mutex> lock_;
    absl::Status status_;
    uint64_t sequence_ = 0;  // The market's sequence before its present command.
    const int exceptions_ = std::uncaught_exceptions();
  };

  // Starts as a tombstone with nothing in the journal. `host` must outlive it.
  HostedMarket(const Host& host, std::string name);

  // Claims the market and loads it from the journal, unless it is already loaded. If the journal is
  // damaged or does not fit in memory, the market becomes unloadable: it answers every call with
  // that error, and Maintain retries if that could help.
  absl::Status Load();
  // Fails unless the market is still this server's.
  absl::Status Confirm();
  // Deletes an unloadable market from the journal.
  absl::Status Erase();
  // Ends the market's calls and watches for good. The caller must then drop the object.
  void Abandon();

  // The decision's status once it is durable, or UNAVAILABLE.
  absl::Status Await(const Decision& decision);

  // Plays out what is due by the server's clock, or a slice of it.
  void Tick();
  // Solves a large batch and makes its matches, unless a call is doing so.
  void RunBatch();
  // Runs the adaptive policy's next solve ahead of its time, without holding the market.
  void Solve();
  // The slow work: reloading, snapshots and trimming. Calls must not overlap.
  void Maintain();
  // If this is a tombstone with no request ids left, removes it from the journal and returns true.
  // The caller must then drop the object. It must not overlap with Maintain or a Create.
  bool Retire();

  // These never wait for the market.
  bool exists() const { return exists_; }
  bool unloadable() const { return unloadable_; }
  std::shared_ptr<DurableEvents> durable_events() const;
  Report report() const;
  // How many bytes of records may follow the last snapshot before the next one is due.
  uint64_t record_budget() const { return record_budget_; }

 private:
  static constexpr char kInterrupted[] = "was interrupted, and will be loaded again";
  using Lock = std::unique_lock<std::mutex>;
  // A saved market, which replaces the records before `index`.
  struct Checkpoint {
    SavedMarket saved;
    uint64_t index = 0;
    bool lacks_agents = false;  // The market is still copying them.
  };

  // What the last snapshot is, and when the next is due.
  struct SnapshotPlan {
    uint64_t index = 0;
    uint64_t offset = 0;
    uint64_t bytes = 0;
    // The market time at which the snapshot, or a later record, first holds data that must be
    // erased.
    double due_time = kNever;
  };

  std::shared_ptr<JournaledMarket> NewMarket() const;
  absl::Status TryLoad();
  // Every use of the market lies between BeginTurn and EndTurn. Only BeginTurn can fail.
  absl::Status BeginTurn(Lock& lock, Access access);
  Decision EndTurn(absl::Status outcome, uint64_t first_sequence, bool for_caller);
  // Runs the server's own `work` in a turn, and waits for its commit. A batch may be being solved.
  absl::Status TakeTurn(absl::FunctionRef<void()> work);
  absl::Status Await(const Decision& decision, Lock& lock);
  void CommitGroup(Lock& lock);
  absl::Status WriteGroup(Lock& lock);
  // Within a turn, which it ends and begins again as often as it must.
  absl::Status WorkUntil(const JournaledMarket::Goal& goal, Lock& lock);
  absl::Status SolveBatch(Lock& lock);
  // Lets those who wait for the lock have it.
  static void GiveWay(Lock& lock);
  bool SnapshotIsDue(size_t new_bytes);
  // Returns the unwritten checkpoint once it is whole, or null.
  absl::StatusOr<std::shared_ptr<const Checkpoint>> FinishCheckpoint(Lock& lock);
  // When a record that is committed at `time` must be covered by a snapshot.
  double CoverTime(double time) const;
  // Drops the market's state, which Maintain will reload. `what` describes the failure for the log.
  // Neither Fail nor SetFailure throws.
  void Fail(const char* what, const absl::Status& cause);
  // Sets the error that calls receive, and reports any resulting change in the server's health.
  void SetFailure(absl::Status failure, bool affects_health);
  void StartDurableEvents(std::shared_ptr<DurableEvents> durable_events);
  void CountEvents(uint64_t after_sequence);
  // The same, and reads the gauges.
  void Count(uint64_t after_sequence);
  void Publish(const Report& report);
  void ScheduleTick();
  void ScheduleSolve();
  absl::Status Compact();
  absl::Status Busy() const;

  const Host& host_;
  const std::string name_;
  std::atomic<size_t> calls_ = 0;
  std::atomic<bool> exists_ = false;
  std::atomic<bool> loaded_ = false;  // True from a successful load until the next failure.
  std::atomic<bool> unloadable_ = false;

  std::mutex load_mutex_;            // One load at a time. Taken before `mutex_`.
  bool abandoned_ = false;           // Writing it requires both `load_mutex_` and `mutex_`.
  double next_load_time_ = -kNever;  // For an unloadable market, by the steady clock.

  std::mutex mutex_;
  std::condition_variable flushed_;
  // May be null while `failure_` is set. A batch that is being solved shares it.
  std::shared_ptr<JournaledMarket> market_;
  bool working_ = false;  // A thread is in WorkUntil, and does the long work.
  bool solving_ = false;  // It reads the market outside the lock.
  absl::Status failure_;  // While it is set, the market is not to be trusted.
  bool affects_health_ = false;
  // The next group commit, which will include the market's pending changes.
  std::shared_ptr<GroupCommit> forming_ = std::make_shared<GroupCommit>();
  std::shared_ptr<GroupCommit> flushing_;  // Null unless one is on its way to the journal.
  DurableEvents::Tail tail_;
  Tally tally_;                // Counts all decisions, including those that are not yet durable.
  double tick_time_ = kNever;  // By the steady clock.
  std::shared_ptr<Checkpoint> unwritten_;
  SnapshotPlan snapshot_;
  std::atomic<uint64_t> record_budget_ = 0;

  mutable std::mutex durable_events_mutex_;
  std::shared_ptr<DurableEvents> durable_events_;  // Changes only under both mutexes.

  // Not under `mutex_`, which a thread of low priority must never hold.
  std::mutex job_mutex_;
  std::shared_ptr<host::Job> job_;  // Changes only under both mutexes.

  mutable std::mutex report_mutex_;
  Report report_;  // Changes only under this and `mutex_`.
};

}  // namespace matcher::server
