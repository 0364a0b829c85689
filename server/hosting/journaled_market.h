// All that a server knows about one market name, and the records that would make it durable.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/market.h"
#include "server/base/memory.h"
#include "server/hosting/clocks.h"
#include "server/hosting/expiring_map.h"
#include "server/hosting/recent_waits.h"
#include "server/hosting/request_ids.h"
#include "server/hosting/slice.h"
#include "server/storage/format/record_frames.h"
#include "server/storage/format/saved_market.h"

namespace matcher::server {

absl::Status NoSuchMarket(const std::string& name);

// It has no lock and does no I/O. Before Create and after Delete it is a tombstone, which has no
// market and only answers repeats of those two. After an exception it can only be destroyed: its
// state and its records may disagree.
class JournaledMarket {
 public:
  // What has changed since the last TakeChanges.
  struct Changes {
    struct Record {
      uint64_t after_sequence = 0;
      std::string bytes;
    };

    // After a Create or a Delete: replaces all that the journal has, before the records are added.
    std::optional<SavedMarket> restart;
    std::vector<Record> records;
    size_t bytes = 0;
  };
  // A request that changes the market, from its Begin to its Finish.
  struct Write {
    WriteKind kind;
    const std::string& request_id;
    const google::protobuf::MessageLite& request;
    google::protobuf::MessageLite& response;
    std::string fingerprint;
  };

  // The due work that a call must wait for, beside any batch that has begun.
  struct Goal {
    double time = -kNever;    // On event time, all that comes before this.
    bool new_config = false;  // The looks that follow the last Reconfigure.
    std::string request_id;   // For the events that the work brings.
  };

  // `server_clock` and `memory` must outlive it.
  JournaledMarket(std::string name, size_t max_remembered_bytes, const ServerClock& server_clock,
                  MemoryGauge& memory);

  // To recover, call Restore, then Replay for each later record, then FinishReplay. Restore returns
  // the snapshot that it read.
  absl::StatusOr<SavedMarket> Restore(Journal& journal, uint64_t snapshot_parts);
  absl::Status Replay(const stored::Record& record, std::span<const Event> events,
                      const ClockReading& clock);
  absl::Status FinishReplay();

  // Moves the market's clock to the present. Call it before each use.
  void ReadClock();
  // After a recovery or a stall, what came due meanwhile must happen before any other use. Each
  // Resume does a part of that, small enough for one commit.
  bool must_resume() const { return resume_time_.has_value(); }
  void Resume();

  // Returns nothing if the write is new and should be decided. Otherwise returns a refusal, or the
  // first answer to its request id, with the response filled in.
  std::optional<absl::Status> BeginWrite(Write& write);
  // Returns `outcome`. If the outcome depended on the market's state, so that a retry could get
  // another one, it is also remembered under the request id.
  absl::Status FinishWrite(const Write& write, absl::Status outcome);

  // Call Create and Delete between BeginWrite and FinishWrite. The config's name must be set.
  absl::Status Create(const v1::MarketConfig& config);
  absl::Status Delete();

  // The methods below require that the market exists.
  absl::Status CheckNextConfig(const v1::MarketConfig& config) const;
  absl::Status Reconfigure(const v1::MarketConfig& config, bool rematch, double time);
  // Records the hash of the config file that a server last applied to this market.
  void SetFileHash(uint64_t hash);
  std::optional<uint64_t> file_hash() const { return file_hash_; }
  // Names the present config.
  std::string etag() const;
  // These and Reconfigure wrap the Market methods of the same names. Each records its events even
  // if it fails. A status for which host::IsBehind holds says that much is due first: call
  // Overtake, or else WorkTowards its goal, and then make the call again.
  absl::Status Arrive(Agent&& agent, std::optional<double> observed_time, double time);
  absl::Status Withdraw(VisitRef visit, double time);
  absl::Status Update(VisitRef visit, AgentUpdate update, double time);
  absl::Status Decline(uint64_t match_id, BySide<bool> returns, const DeclineTerms& terms,
                       double time);
  absl::Status Accept(uint64_t match_id, Side side, double time);
  absl::Status Match(BySide<VisitRef> visits, std::optional<double> utility, double time);
  absl::Status AdvanceTime(double time);
  // The events of the most recent command.
  const std::vector<Event>& events() const { return events_; }
  // Loads into the cache what the first of `count` agents will need, and returns how many they are.
  size_t Prefetch(size_t count, absl::FunctionRef<std::string_view(size_t)> id_at) const {
    return host::Prefetch(*market_, count, id_at);
  }

  // due_work.cc
  // Plays out what is due by the server's clock, unless the market is behind with it.
  void CatchUp();
  // Does a slice of what is due, even then.
  void WorkTowards(const Goal& goal);
  bool HasReached(const Goal& goal) const;
  // That of the command that was last turned back.
  const Goal& blocking_goal() const { return blocking_goal_; }
  // Lets that command go ahead of the work, if it may. On event time that needs `others_work`:
  // another call is doing the work, and so this one could have come at any point of it.
  bool Overtake(bool others_work);
  // Until the next ReadClock, commands do all the work that comes before them.
  void WorkWithoutPause() { unpaced_ = true; }
  bool behind() const { return behind_; }
  bool has_large_batch() const { return market_ && host::HasLargeBatch(*market_); }
  // It only reads the market. Give its result to TakeSolution.
  std::function<void(Market&)> SolveBatch() const { return host::SolveBatch(*market_); }
  void TakeSolution(const std::function<void(Market&)>& solution);
  // How many matches the last Reconfigure has made so far.
  uint64_t config_matches() const { return config_matches_; }
  // By the server's clock; kNever for a tombstone, and on event time unless work is left over.
  double NextDueTime() const;

  // INVALID_ARGUMENT for a time so far ahead that it is probably a mistake and would expire
  // everyone.
  absl::Status CheckEventTime(double time) const;

  // Describes a visit that ended recently. Token 0 finds the id's latest visit.
  std::optional<v1::GetAgentResponse> FindDeparture(VisitRef visit) const;

  absl::Status CheckExists() const { return market_ ? absl::OkStatus() : NoSuchMarket(name_); }
  bool exists() const { return market_.has_value(); }
  // True for a tombstone that has no request ids left to answer.
  bool forgettable() const { return !market_ && replies_.entries().empty(); }
  const Market& market() const { return *market_; }
  uint64_t sequence() const { return market_ ? market_->sequence() : 0; }
  const RecentWaits& recent_waits() const { return recent_waits_; }
  const v1::MarketConfig& config() const { return config_; }
  bool on_event_time() const { return config_.clock() == v1::CLOCK_EVENT_TIME; }
  const MarketClock& clock() const { return clock_; }
  double wall_time() const { return clock_.time(); }
  // The time of a write on the server's clock. It lags only while a wave of deadlines is played
  // out.
  double write_time() const { return write_time_; }
  // The time as of which a read is answered. After CatchUp, nothing is due by then unless the
  // market is behind.
  double now() const { return std::max(market_->time(), on_event_time() ? -kNever : wall_time()); }
  uint64_t market_id() const { return market_id_; }

  bool has_changes() const { return changes_.restart || !changes_.records.empty(); }
  size_t changed_bytes() const { return changes_.bytes; }
  Changes TakeChanges();
  // Saves the market as it is now, but for its agents. Unset if it is in the midst of something.
  // CaptureMore copies some of the agents at each call, and at the last returns them all.
  std::optional<SavedMarket> BeginCapture();
  std::optional<Snapshot> CaptureMore();
  void DropCapture() { host::DropSnapshot(*market_); }
  // Roughly what open matches, request ids and departures would take in a snapshot.
  uint64_t PassingBytes() const;
  // Makes final the matches whose window has closed by the server's clock, if nothing else is due.
  void CloseMatches();
  // Returns the market time at which `saved` first holds a request id, departure or match that has
  // both expired and outlived `retained_seconds`, or kNever. A new snapshot must replace it then.
  double OutdatedTime(const SavedMarket& saved, double retained_seconds) const;

 private:
  size_t remembered_bytes() const { return replies_.bytes() + departures_.bytes(); }
  // RESOURCE_EXHAUSTED if request ids and departures have reached their memory limit.
  absl::Status CheckRoomToRemember() const;
  // RESOURCE_EXHAUSTED if the server's memory pressure is at or above `limit`.
  absl::Status CheckMemory(MemoryPressure limit) const;
  // Whether the arrival is likely to match someone from the larger pool, and so free memory.
  bool Relieves(const Agent& agent, double time) const;
  // Checks what the market itself does not.
  absl::StatusOr<MarketConfig> NextRules(const v1::MarketConfig& config) const;
  bool ClockNeedsRecord() const;
  void NoteRecorded();
  void SuitBlocksToMemory();
  bool IsEmpty() const;
  absl::Status ReachReplayedTime();
  absl::Status Adopt(const v1::MarketConfig& config);
  // The serialized record to which the caller must add `size` bytes.
  std::string& RoomFor(size_t size, uint64_t after_sequence);
  void Log(const stored::Record& record, uint64_t after_sequence);
  // Call FreshEvents before a command at `time`, to get the vector for its events, and log them
  // after it. It lets the command do `slices` of due work, or all of it if that is unset.
  std::vector<Event>& FreshEvents(double time);
  std::vector<Event>& FreshEvents(double time, std::optional<size_t> slices);
  // What brought the events about. A command's own come after those that were due before it.
  enum class Cause : uint8_t { kCommand, kTime, kDowntime };
  absl::Status LogCommand(absl::Status status, Cause cause = Cause::kCommand);
  void LogEvents(const v1::MarketConfig& config, Cause cause = Cause::kCommand);
  void Defer(double until);
  void CheckForStall();
  SavedMarket Outline() const;

  void Remember(const std::string& request_id, const std::string& fingerprint,
                const absl::Status& status, const google::protobuf::MessageLite& response);
  void Restart();

  std::string name_;
  size_t max_remembered_bytes_;
  const ServerClock& server_clock_;
  MemoryGauge& memory_;
  v1::MarketConfig config_;
  uint64_t market_id_ = 0;
  uint64_t config_sequence_ = 0;
  std::optional<uint64_t> file_hash_;
  double request_window_ = 0;
  std::optional<Market> market_;
  ExpiringMap replies_;
  ExpiringMap departures_;  // Each value is the event that ended the visit.
  RecentWaits recent_waits_;
  MarketClock clock_;
  // As of the last record: the clock, and whether any request id or departure was remembered.
  ClockReading recorded_;
  bool recorded_memos_ = false;
  bool recovered_ = false;  // True from a recovery until the next ReadClock.
  std::optional<double> resume_time_;
  std::string request_id_;  // Of the write that is being decided, if any.
  double replayed_time_ = -kNever;
  double time_before_command_ = -kNever;
  std::vector<Event> events_;
  Changes changes_;
  WireWriter message_;  // Scratch space for an event or a reply,
  WireWriter record_;   // and for the record that holds it.

  Slice slice_;
  bool behind_ = false;  // A slice has ended with work left.
  bool unpaced_ = false;
  bool solved_aside_ = false;  // True from TakeSolution until the next check for a stall.
  Goal blocking_goal_;
  double write_time_ = -kNever;
  double deferred_until_ = -kNever;
  uint32_t recorded_unfinished_ = 0;
  // While the looks that follow a new config go on: the request id that asked for it.
  std::optional<std::string> config_request_id_;
  uint64_t config_matches_ = 0;
};

}  // namespace matcher::server
