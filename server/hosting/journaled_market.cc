#include "server/hosting/journaled_market.h"

#include <algorithm>
#include <cmath>
#include <memory>
#include <random>
#include <utility>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/checks.h"
#include "matcher/base/errors.h"
#include "matcher/base/overloaded.h"
#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"
#include "matcher/host.h"
#include "proto/convert/config.h"
#include "proto/convert/events.h"
#include "proto/convert/times.h"
#include "server/hosting/departures.h"
#include "server/storage/format/event_encoding.h"
#include "server/storage/format/event_writer.h"

namespace matcher::server {
namespace {

using google::protobuf::MessageLite;

// Holds what one call logs.
constexpr size_t kUsualRecordBytes = 1000;
// With less history than this, a second thread would take longer to start than it saves.
constexpr size_t kLongHistoryBytes = size_t{1} << 20;

// Events in one part of a resumption. Each holds a whole visit until it is logged.
constexpr size_t kEventsAtOnce = 1024;

// Request ids or departures that one turn frees, and agents that it copies for a snapshot.
constexpr size_t kFreedAtOnce = 2048;
constexpr size_t kCopiedForEachStep = 16;

// Journal formats 1 and 2 store no market id, and 0 cannot be used: in a request it means any
// market.
constexpr uint64_t kIdOfOlderMarket = 1;

uint64_t NewMarketId() {
  std::random_device device;
  return std::uniform_int_distribution<uint64_t>(kIdOfOlderMarket + 1)(device);
}

// Whether it could make the agent take more memory.
bool MayGrow(const AgentUpdate& update) {
  return !update.scores.empty() || update.accepts || update.excludes || update.metadata ||
         update.tags || update.required_tags || update.attributes || update.ranges;
}

// Whether a command asked for the event itself, which the passing of time never does.
bool IsCommanded(const Event& event) {
  return std::visit(
      Overloaded{[](const Matched& matched) { return matched.cause == MatchCause::kDispatcher; },
                 [](const Declined& declined) { return !declined.timed_out; },
                 [](const Expired&) { return false; }, [](const Retuned&) { return false; },
                 [](const Rested&) { return false; }, [](const Activated&) { return false; },
                 [](const Deferred&) { return false; }, [](const auto&) { return true; }},
      event.what);
}

// Whether it is a match of a kind that the looks after a new config make.
bool FollowsNewConfig(const Event& event) {
  const auto* matched = std::get_if<Matched>(&event.what);
  return matched != nullptr &&
         (matched->cause == MatchCause::kRematch || matched->cause == MatchCause::kMaxWait ||
          matched->cause == MatchCause::kLastCall || matched->cause == MatchCause::kArrival);
}

bool Restarts(WriteKind kind) {
  return kind == WriteKind::kCreateMarket || kind == WriteKind::kDeleteMarket;
}

// Checks the fields that only a server reads, and gives the request window.
absl::StatusOr<double> CheckHosting(const v1::MarketConfig& config) {
  if (!v1::Clock_IsValid(config.clock()))
    return Invalid("clock must be CLOCK_SERVER or CLOCK_EVENT_TIME");
  if (!config.has_request_window()) return 600.0;
  ASSIGN_OR_RETURN(const double window, Seconds("request_window", config.request_window()));
  RETURN_IF_ERROR(CheckPositive("request_window", window));
  return window;
}

}  // namespace

absl::Status NoSuchMarket(const std::string& name) {
  return absl::NotFoundError(absl::StrCat("market ", Quote(name), " does not exist"));
}

JournaledMarket::JournaledMarket(std::string name, size_t max_remembered_bytes,
                                 const ServerClock& server_clock, MemoryGauge& memory)
    : name_(std::move(name)),
      max_remembered_bytes_(max_remembered_bytes),
      server_clock_(server_clock),
      memory_(memory),
      slice_(server_clock.options()) {}

absl::StatusOr<SavedMarket> JournaledMarket::Restore(Journal& journal, uint64_t snapshot_parts) {
  host::Loader loader;
  const auto catch_up = [&](const SavedMarket& so_far) {
    return so_far.market ? AsDamage(loader.CatchUp(*so_far.market)) : absl::OkStatus();
  };
  ASSIGN_OR_RETURN(SavedMarket saved, ReadSavedMarket(journal, name_, snapshot_parts, catch_up));
  RETURN_IF_ERROR(AsDamage(Adopt(saved.config)));
  if (saved.market) {
    absl::StatusOr<Market> market = std::move(loader).Finish(*saved.market);
    RETURN_IF_ERROR(AsDamage(market.status()));
    market_ = *std::move(market);
  }
  config_sequence_ = saved.config_sequence;
  file_hash_ = saved.file_hash;
  recorded_unfinished_ = saved.unfinished;
  replies_ = ExpiringMap(saved.replies);
  departures_ = ExpiringMap(saved.departures);
  if (saved.market) market_id_ = std::max(saved.market_id, kIdOfOlderMarket);
  clock_.Restore(saved.clock);
  return saved;
}

absl::Status JournaledMarket::Replay(const stored::Record& record, std::span<const Event> events,
                                     const ClockReading& clock) {
  RETURN_IF_ERROR(CheckExists());
  // Nothing expires here: the record may lengthen the window, and was decided before `clock`.
  clock_.Restore(clock);
  SuitBlocksToMemory();
  for (size_t next = 0, prefetched = 0; next < events.size(); ++next) {
    if (next == prefetched) prefetched += host::Prefetch(*market_, events.subspan(next));
    const Event& event = events[next];
    const stored::StoredEvent& message = record.events(static_cast<int>(next));
    RETURN_IF_ERROR(host::Apply(*market_, event, message.event().after_downtime()));
    recent_waits_.Add(event);
    if (message.event().has_reconfigured()) {
      RETURN_IF_ERROR(Adopt(message.event().reconfigured()));
      config_sequence_ = event.sequence;
    }
    message_.Clear();
    ForEachDeparture(event, [&](const Visit& visit) {
      if (message_.size() == 0) WriteEvent(event, message_);
      departures_.Append({visit.agent.id, visit.token, message_.bytes(), clock_.served_time()});
    });
  }
  for (const stored::Memo& reply : record.replies()) replies_.Append(FromStored(reply));
  for (const uint64_t token : record.late_withdrawals()) host::MarkWithdrawn(*market_, token);
  if (record.has_file_hash()) file_hash_ = record.file_hash();
  if (record.has_unfinished()) recorded_unfinished_ = record.unfinished();
  if (record.has_market_time()) replayed_time_ = record.market_time();
  return absl::OkStatus();
}

absl::Status JournaledMarket::FinishReplay() {
  RETURN_IF_ERROR(ParallelFor(2, remembered_bytes() < kLongHistoryBytes ? 1 : 2, [&](size_t task) {
    if (task == 0) {
      if (market_) host::BuildIndexes(*market_);
    } else {
      replies_.Reindex();
      departures_.Reindex();
    }
    return absl::OkStatus();
  }));
  recovered_ = true;
  NoteRecorded();
  RETURN_IF_ERROR(AsDamage(ReachReplayedTime()));
  behind_ = market_ && recorded_unfinished_ != 0;
  if (behind_)
    host::TakeUp(*market_, static_cast<host::Unfinished>(std::min(recorded_unfinished_, 2U)));
  return absl::OkStatus();
}

absl::Status JournaledMarket::ReachReplayedTime() {
  if (!market_ || replayed_time_ <= market_->time()) return absl::OkStatus();
  RETURN_IF_ERROR(CheckFinite("market_time", replayed_time_));
  RETURN_IF_ERROR(host::Work(*market_, replayed_time_, /*close_instant=*/false,
                             FreshEvents(replayed_time_, std::nullopt)));
  LogEvents(config_);
  return absl::OkStatus();
}

void JournaledMarket::ReadClock() {
  clock_.Advance(server_clock_, IsEmpty());
  write_time_ = wall_time();
  unpaced_ = false;
  replies_.Expire(clock_.served_time() - request_window_, kFreedAtOnce);
  departures_.Expire(clock_.served_time() - request_window_, kFreedAtOnce);
  SuitBlocksToMemory();
  if (market_ && !on_event_time()) host::SetClockLag(*market_, clock_.reading().lag);
  CheckForStall();
  if (market_ && ClockNeedsRecord()) RoomFor(0, sequence());
}

// Recovery treats all the time since the last record as downtime. So even a quiet market writes a
// record when the system clock jumps, and periodically while it has request ids that must age.
bool JournaledMarket::ClockNeedsRecord() const {
  const ClockReading& now = clock_.reading();
  const double served = clock_.served_time() - (recorded_.time - recorded_.downtime);
  return std::abs(now.lag - recorded_.lag) > 1 ||
         (recorded_memos_ && served >= std::max(1.0, request_window_ / 4));
}

void JournaledMarket::SuitBlocksToMemory() {
  const bool tight = memory_.pressure() != MemoryPressure::kNone;
  replies_.UseSmallBlocks(tight);
  departures_.UseSmallBlocks(tight);
}

bool JournaledMarket::IsEmpty() const {
  if (!market_ || on_event_time()) return true;
  const auto& [buyers, sellers] = market_->stats().sides;
  return buyers.waiting + sellers.waiting + buyers.offered == 0 &&
         wall_time() >= host::LastEventTime(*market_) + market_->config().decline_window;
}

void JournaledMarket::Resume() {
  if (host::Resume(*market_, *resume_time_, kEventsAtOnce, FreshEvents(*resume_time_, 1)))
    resume_time_.reset();
  LogEvents(config_, Cause::kDowntime);
}

std::optional<absl::Status> JournaledMarket::BeginWrite(Write& write) {
  RETURN_IF_ERROR(CheckAtMost("request_id", write.request_id.size(), kMaxIdBytes, "bytes"));
  if (!Restarts(write.kind)) RETURN_IF_ERROR(CheckExists());
  if (write.request_id.empty()) return std::nullopt;
  replies_.Prefetch(write.request_id);
  if (write.fingerprint.empty()) write.fingerprint = Fingerprint(write.kind, write.request);
  if (const ExpiringQueue::Entry* first = replies_.Find(write.request_id))
    return Repeat(*first, write.fingerprint, write.response);
  // UpdateMarket and DeleteMarket are how an operator frees this memory, so they may use twice the
  // limit.
  const bool frees =
      write.kind == WriteKind::kUpdateMarket || write.kind == WriteKind::kDeleteMarket;
  if (!frees || remembered_bytes() / 2 >= max_remembered_bytes_)
    RETURN_IF_ERROR(CheckRoomToRemember());
  request_id_ = write.request_id;
  return std::nullopt;
}

absl::Status JournaledMarket::FinishWrite(const Write& write, absl::Status outcome) {
  request_id_.clear();
  const bool telling_refusal =
      exists() && (absl::IsAlreadyExists(outcome) || absl::IsNotFound(outcome) ||
                   absl::IsFailedPrecondition(outcome) || absl::IsAborted(outcome));
  if (!write.request_id.empty() && (outcome.ok() || telling_refusal))
    Remember(write.request_id, write.fingerprint, outcome, write.response);
  if (outcome.ok() && Restarts(write.kind)) Restart();
  return outcome;
}

void JournaledMarket::Remember(const std::string& request_id, const std::string& fingerprint,
                               const absl::Status& status, const MessageLite& response) {
  message_.Clear();
  WriteReply(fingerprint, status, response, message_);
  const ExpiringQueue::Draft entry{request_id, 0, message_.bytes(), clock_.served_time()};
  record_.Clear();
  WriteMemo(stored::Record::kRepliesFieldNumber, entry, record_);
  RoomFor(record_.size(), sequence()) += record_.bytes();
  replies_.Put(entry);
  message_.Clear();
  record_.Clear();
}

// Keeps the answers to Create and Delete, so that a late repeat of one cannot undo the other.
void JournaledMarket::Restart() {
  const ExpiringMap old = std::exchange(replies_, {});
  for (const ExpiringQueue::Entry& entry : old.entries()) {
    if (const std::optional<WriteKind> kind = KindOf(entry); kind && Restarts(*kind))
      replies_.Put(entry.draft());
  }
  departures_ = {};
  recent_waits_ = {};
  config_sequence_ = 0;
  file_hash_.reset();
  behind_ = false;
  deferred_until_ = -kNever;
  recorded_unfinished_ = 0;
  config_request_id_.reset();
  changes_ = {.restart = Outline()};
  if (market_) changes_.restart->market = market_->TakeSnapshot();
}

absl::Status JournaledMarket::Create(const v1::MarketConfig& config) {
  if (market_)
    return absl::AlreadyExistsError(absl::StrCat("config.name ", Quote(name_), " is taken"));
  ASSIGN_OR_RETURN(MarketConfig rules, FromProto(config));
  ASSIGN_OR_RETURN(Market market, Market::Create(std::move(rules)));
  RETURN_IF_ERROR(CheckMemory(MemoryPressure::kCritical));
  RETURN_IF_ERROR(Adopt(config));
  market_id_ = NewMarketId();
  market_ = std::move(market);
  return absl::OkStatus();
}

absl::Status JournaledMarket::Delete() {
  RETURN_IF_ERROR(CheckExists());
  market_.reset();
  events_ = std::vector<Event>();
  return absl::OkStatus();
}

absl::Status JournaledMarket::Adopt(const v1::MarketConfig& config) {
  ASSIGN_OR_RETURN(request_window_, CheckHosting(config));
  config_ = config;
  return absl::OkStatus();
}

absl::StatusOr<MarketConfig> JournaledMarket::NextRules(const v1::MarketConfig& config) const {
  RETURN_IF_ERROR(CheckHosting(config).status());
  if ((config.clock() == v1::CLOCK_EVENT_TIME) != on_event_time()) {
    return Invalid("clock cannot change in a live market; create a new market");
  }
  return FromProto(config);
}

absl::Status JournaledMarket::CheckNextConfig(const v1::MarketConfig& config) const {
  ASSIGN_OR_RETURN(const MarketConfig rules, NextRules(config));
  return host::CheckNextConfig(*market_, rules);
}

absl::Status JournaledMarket::Reconfigure(const v1::MarketConfig& config, bool rematch,
                                          double time) {
  ASSIGN_OR_RETURN(MarketConfig rules, NextRules(config));
  const absl::Status status =
      host::Reconfigure(*market_, std::move(rules), rematch, time, FreshEvents(time));
  if (!status.ok()) return LogCommand(status);
  const auto own_events = static_cast<ptrdiff_t>(events_.size());
  if (behind_) slice_.Start(1);
  config_request_id_.reset();
  if (!host::FinishSweeps(*market_, events_).ok()) {
    behind_ = true;
    config_request_id_ = request_id_;
  }
  config_matches_ = std::count_if(events_.begin() + own_events, events_.end(), [](auto& event) {
    return std::holds_alternative<Matched>(event.what);
  });
  LogEvents(config);
  return Adopt(config);
}

void JournaledMarket::SetFileHash(uint64_t hash) {
  file_hash_ = hash;
  if (changes_.restart) {
    changes_.restart->file_hash = hash;
    return;
  }
  stored::Record record;
  record.set_file_hash(hash);
  Log(record, sequence());
}

// The hash distinguishes this market's etags from those of an earlier market with the same name.
std::string JournaledMarket::etag() const {
  return absl::StrCat(config_sequence_, "-", absl::Hex(HashOf(config_), absl::kZeroPad16));
}

absl::Status JournaledMarket::Arrive(Agent&& agent, std::optional<double> observed_time,
                                     double time) {
  RETURN_IF_ERROR(CheckRoomToRemember());
  if (memory_.pressure() != MemoryPressure::kNone)
    RETURN_IF_ERROR(
        CheckMemory(Relieves(agent, time) ? MemoryPressure::kCritical : MemoryPressure::kHigh));
  return LogCommand(
      host::Arrive(*market_, std::move(agent), observed_time, time, FreshEvents(time)));
}

bool JournaledMarket::Relieves(const Agent& agent, double time) const {
  if (agent.ready_time.value_or(time) - market_->config().lookahead > time) return false;
  const BySide<SideStats>& sides = market_->stats().sides;
  if (sides[agent.side].waiting >= sides[Opposite(agent.side)].waiting) return false;
  const absl::StatusOr<std::vector<Candidate>> mates = market_->FindCandidates(agent, 1);
  return mates.ok() && !mates->empty();
}

absl::Status JournaledMarket::CheckMemory(MemoryPressure limit) const {
  if (memory_.pressure() < limit) return absl::OkStatus();
  return absl::ResourceExhaustedError(
      absl::StrCat("the server is near its memory budget of ", memory_.budget(),
                   " bytes; try again once agents have left, or give it more memory"));
}

absl::Status JournaledMarket::CheckEventTime(double time) const {
  const bool first = market_->time() <= kEarliestTime;
  if (first || time <= market_->time() + kMaxClockLead ||
      time <= server_clock_.Steady() + server_clock_.offset() + kMaxClockLead)
    return absl::OkStatus();
  return Invalid(
      "event_time is more than a day ahead of both the market's time and the server's clock; if it "
      "is right, call AdvanceTime first");
}

absl::Status JournaledMarket::Withdraw(VisitRef visit, double time) {
  return LogCommand(market_->Withdraw(visit, time, FreshEvents(time)));
}

absl::Status JournaledMarket::Update(VisitRef visit, AgentUpdate update, double time) {
  if (MayGrow(update)) RETURN_IF_ERROR(CheckMemory(MemoryPressure::kCritical));
  return LogCommand(market_->Update(visit, std::move(update), time, FreshEvents(time)));
}

absl::Status JournaledMarket::Decline(uint64_t match_id, BySide<bool> returns,
                                      const DeclineTerms& terms, double time) {
  return LogCommand(market_->Decline(match_id, returns, terms, time, FreshEvents(time)));
}

absl::Status JournaledMarket::Accept(uint64_t match_id, Side side, double time) {
  return LogCommand(market_->Accept(match_id, side, time, FreshEvents(time)));
}

absl::Status JournaledMarket::Match(BySide<VisitRef> visits, std::optional<double> utility,
                                    double time) {
  return LogCommand(market_->Match(visits, utility, time, FreshEvents(time)));
}

absl::Status JournaledMarket::AdvanceTime(double time) {
  absl::Status status = LogCommand(
      host::Work(*market_, time, /*close_instant=*/true, FreshEvents(time)), Cause::kTime);
  if (host::IsBehind(status)) blocking_goal_.request_id = request_id_;
  return status;
}

absl::Status JournaledMarket::LogCommand(absl::Status status, Cause cause) {
  LogEvents(config_, cause);
  behind_ |= host::IsBehind(status);
  // The server's clock needs no record: after a restart it has moved on anyway.
  if (on_event_time() &&
      market_->time() > (events_.empty() ? time_before_command_ : events_.back().time)) {
    stored::Record record;
    record.set_market_time(market_->time());
    Log(record, sequence());
  }
  return status;
}

double JournaledMarket::OutdatedTime(const SavedMarket& saved, double retained_seconds) const {
  double first = kNever;
  // A snapshot lasts for at least a twentieth of the window. Otherwise a busy market would need a
  // new one for nearly every record.
  const auto lapses = [&](double since, double window) {
    const double seconds = std::max(window, retained_seconds);
    first = std::min(first, std::max(since + seconds, saved.clock.time + seconds / 20));
  };
  for (const ExpiringQueue* memos : {&saved.replies, &saved.departures}) {
    if (!memos->empty())
      lapses(memos->begin()->wall_time() + clock_.reading().downtime, request_window_);
  }
  if (saved.market && !on_event_time()) {
    // The matches that stand come first and then the offers, each with the oldest first.
    const std::vector<Snapshot::DeclinableMatch>& matches = saved.market->matches;
    const auto stands = [](const Snapshot::DeclinableMatch& match) { return !match.offer; };
    for (const auto oldest : {matches.begin(), std::ranges::partition_point(matches, stands)}) {
      if (oldest != matches.end()) lapses(oldest->time, saved.market->config.decline_window);
    }
  }
  return first;
}

void JournaledMarket::LogEvents(const v1::MarketConfig& config, Cause cause) {
  bool requested = cause == Cause::kTime;
  for (const Event& event : events_) {
    message_.Clear();
    if (std::holds_alternative<Reconfigured>(event.what)) {
      v1::Event message;
      ToProto(event, &message);
      *message.mutable_reconfigured() = config;
      message_.Join(message);
      config_sequence_ = event.sequence;
    } else {
      WriteEvent(event, message_);
    }
    ForEachDeparture(event, [&](const Visit& visit) {
      departures_.Put({visit.agent.id, visit.token, message_.bytes(), clock_.served_time()});
    });
    recent_waits_.Add(event);
    requested = requested || IsCommanded(event);
    std::string_view request_id = requested ? request_id_ : std::string_view();
    if (cause == Cause::kTime && config_request_id_ && FollowsNewConfig(event)) {
      request_id = *config_request_id_;
      ++config_matches_;
    }
    if (!request_id.empty()) message_.Bytes(v1::Event::kRequestIdFieldNumber, request_id);
    if (cause == Cause::kDowntime) message_.Number(v1::Event::kAfterDowntimeFieldNumber, 1);
    record_.Clear();
    record_.Nest(stored::Record::kEventsFieldNumber, [&] {
      record_.Bytes(stored::StoredEvent::kEventFieldNumber, message_.bytes());
      WriteExactTimes(event, record_);
    });
    RoomFor(record_.size(), event.sequence - 1) += record_.bytes();
  }
}

// Serialized messages merge when they are joined, so small records make up one of a frame's size.
std::string& JournaledMarket::RoomFor(size_t size, uint64_t after_sequence) {
  if (changes_.records.empty() || changes_.records.back().bytes.size() + size > kMaxPieceBytes) {
    const bool busy = !changes_.records.empty();
    changes_.records.push_back({after_sequence});
    changes_.records.back().bytes.reserve(busy ? kMaxPieceBytes : kUsualRecordBytes);
  }
  changes_.bytes += size;
  return changes_.records.back().bytes;
}

void JournaledMarket::Log(const stored::Record& record, uint64_t after_sequence) {
  record.AppendToString(&RoomFor(record.ByteSizeLong(), after_sequence));
}

std::optional<v1::GetAgentResponse> JournaledMarket::FindDeparture(VisitRef visit) const {
  const ExpiringQueue::Entry* entry = departures_.Find(visit.id, visit.token);
  return entry != nullptr ? DescribeDeparture(*entry) : std::nullopt;
}

absl::Status JournaledMarket::CheckRoomToRemember() const {
  if (remembered_bytes() < max_remembered_bytes_) return absl::OkStatus();
  return absl::ResourceExhaustedError(absl::StrCat(
      "market ", Quote(name_), " has reached its limit of ", max_remembered_bytes_,
      " bytes of request ids and departed agents; try later, or shorten its request_window"));
}

JournaledMarket::Changes JournaledMarket::TakeChanges() {
  if (!has_changes()) return {};
  NoteRecorded();
  const auto unfinished = static_cast<uint32_t>(market_ && behind_ ? host::UnfinishedWork(*market_)
                                                                   : host::Unfinished::kNothing);
  if (std::exchange(recorded_unfinished_, unfinished) != unfinished) {
    stored::Record record;
    record.set_unfinished(unfinished);
    Log(record, sequence());
  }
  return std::exchange(changes_, {});
}

void JournaledMarket::NoteRecorded() {
  recorded_ = clock_.reading();
  recorded_memos_ = remembered_bytes() > 0;
}

SavedMarket JournaledMarket::Outline() const {
  return {.config = config_,
          .replies = replies_.entries(),
          .departures = departures_.entries(),
          .clock = clock_.reading(),
          .config_sequence = config_sequence_,
          .file_hash = file_hash_,
          .market_id = market_id_,
          .unfinished = recorded_unfinished_};
}

std::optional<SavedMarket> JournaledMarket::BeginCapture() {
  SavedMarket saved = Outline();
  if (must_resume() || (market_ && !host::BeginSnapshot(*market_))) return std::nullopt;
  return saved;
}

std::optional<Snapshot> JournaledMarket::CaptureMore() {
  return host::ContinueSnapshot(*market_, kCopiedForEachStep * server_clock_.options().slice_steps);
}

uint64_t JournaledMarket::PassingBytes() const {
  constexpr uint64_t kLeastBytesOfAMatch = 200;
  return replies_.entries().unshared_bytes() + departures_.entries().unshared_bytes() +
         (market_ ? kLeastBytesOfAMatch * host::CountOpenMatches(*market_) : 0);
}

}  // namespace matcher::server
