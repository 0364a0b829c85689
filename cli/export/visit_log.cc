// One row for each visit, in order of arrival.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <unordered_set>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "cli/export/history_log.h"
#include "cli/io/scratch_file.h"
#include "exports/writer.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/simulation/evidence.h"
#include "proto/convert/agents.h"
#include "proto/convert/times.h"

namespace matcher::cli {
namespace {

// The time to live that gives this deadline, which may come from a default or an update.
std::optional<double> TimeToLive(const Visit& visit, double deadline) {
  if (deadline == kNever) return std::nullopt;
  if (visit.agent.ttl && deadline == visit.deadline) return visit.agent.ttl;
  return std::round((deadline - visit.active_time.value_or(visit.arrival_time)) * 1e6) / 1e6;
}

// A row is complete only when its agent has left, which may be much later, so rows wait on disk.
// Memory holds the ids of the waiting agents.
class VisitLog final : public HistoryLog {
 public:
  VisitLog(double from, double to, bool values, ScratchFile visits, ScratchFile fates,
           ScratchFile pairs)
      : from_(from),
        to_(to),
        visits_(std::move(visits)),
        fates_(std::move(fates)),
        pairs_(std::move(pairs)),
        layout_{.outcomes = true, .values = values} {}

  absl::Status Add(const v1::Event& message) override;
  absl::Status WriteLog(const std::string& path, double now) override;
  absl::Status WritePairs(const std::string& path) override;
  uint64_t visit_count() const override { return visit_count_; }
  bool Keeps(uint64_t token) const override {
    return first_token_ <= token && token <= last_token_;
  }
  std::vector<std::string> Warnings() const override;

 private:
  // What later events tell about a visit.
  struct Fate {
    double deadline = kNever;
    double departure_time = kNever;
    Outcome outcome = Outcome::kWaiting;
    uint32_t renewals = 0;
    double start_time = kNever;
  };

  struct Renewals {
    bool are_heartbeats() const { return AreHeartbeats(once, twice, expired_without); }

    size_t once = 0;  // Agents that renewed their ttl at least once.
    size_t twice = 0;
    size_t expired_without = 0;
  };

  absl::StatusOr<Fate> ReadFate(uint64_t token);
  absl::Status WriteFate(uint64_t token, const Fate& fate);

  absl::Status Arrive(const v1::Event::Entry& entry);
  absl::Status Update(const v1::Event::Entry& entry);
  absl::Status Leave(const v1::Party& party, Outcome outcome, double start_time = kNever);
  absl::Status Decline(const v1::Party& party, bool returned, std::optional<double> ttl);
  absl::Status AddPairs(const v1::Event::Entry& entry);
  void WidenLayout(const Visit& visit);

  double from_;
  double to_;
  ScratchFile visits_;  // Of v1::Visit.
  ScratchFile fates_;   // A Fate at the place of each token.
  ScratchFile pairs_;   // Of v1::Match.
  std::unordered_set<std::string> waiting_;
  LogLayout layout_;
  BySide<Renewals> renewals_;
  uint64_t sequence_ = 0;
  bool uneven_features_ = false;
  bool has_score_ttls_ = false;
  double time_ = -kNever;
  uint64_t first_token_ = UINT64_MAX;
  uint64_t last_token_ = 0;
  uint64_t visit_count_ = 0;
  uint64_t update_count_ = 0;
  uint64_t decline_count_ = 0;
};

absl::Status VisitLog::Add(const v1::Event& message) {
  ASSIGN_OR_RETURN(time_, Seconds("event_time", message.event_time()));
  sequence_ = message.sequence();
  switch (message.kind_case()) {
    case v1::Event::kArrived:
      return Arrive(message.arrived());
    case v1::Event::kUpdated:
      return Update(message.updated());
    case v1::Event::kMatched: {
      ASSIGN_OR_RETURN(const double start_time,
                       Seconds("start_time", message.matched().start_time()));
      layout_.start_times |= start_time > time_;
      RETURN_IF_ERROR(Leave(message.matched().buyer(), Outcome::kMatched, start_time));
      return Leave(message.matched().seller(), Outcome::kMatched, start_time);
    }
    case v1::Event::kWithdrawn:
      return Leave(message.withdrawn(), Outcome::kAbandoned);
    case v1::Event::kExpired:
      return Leave(message.expired(), Outcome::kExpired);
    case v1::Event::kDeclined: {
      const v1::Event::Decline& decline = message.declined();
      if (Keeps(decline.buyer().token()) || Keeps(decline.seller().token())) ++decline_count_;
      ASSIGN_OR_RETURN(const std::optional<double> ttl,
                       SecondsIf(decline.has_ttl(), "ttl", decline.ttl()));
      RETURN_IF_ERROR(Decline(decline.buyer(), decline.buyer_returned(), ttl));
      return Decline(decline.seller(), decline.seller_returned(), ttl);
    }
    default:
      return absl::OkStatus();
  }
}

absl::StatusOr<VisitLog::Fate> VisitLog::ReadFate(uint64_t token) {
  Fate fate;
  RETURN_IF_ERROR(fates_.ReadAt((token - first_token_) * sizeof fate, &fate, sizeof fate));
  return fate;
}

absl::Status VisitLog::WriteFate(uint64_t token, const Fate& fate) {
  return fates_.WriteAt((token - first_token_) * sizeof fate, &fate, sizeof fate);
}

absl::Status VisitLog::Arrive(const v1::Event::Entry& entry) {
  if (time_ < from_ || time_ >= to_) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Visit visit, FromProto(entry.visit()));
  if (visit_count_++ == 0) {
    first_token_ = visit.token;
    layout_.dated = time_ >= kFirstDatedTime;
  }
  last_token_ = visit.token;
  waiting_.insert(visit.agent.id);
  WidenLayout(visit);
  RETURN_IF_ERROR(visits_.Append(entry.visit()));
  RETURN_IF_ERROR(WriteFate(visit.token, {.deadline = visit.deadline}));
  return AddPairs(entry);
}

absl::Status VisitLog::Update(const v1::Event::Entry& entry) {
  if (!Keeps(entry.visit().token())) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Visit visit, FromProto(entry.visit()));
  ++update_count_;
  layout_.ttl |= visit.deadline != kNever;
  ASSIGN_OR_RETURN(Fate fate, ReadFate(visit.token));
  if (std::exchange(fate.deadline, visit.deadline) != visit.deadline) {
    renewals_[visit.agent.side].once += ++fate.renewals == 1;
    renewals_[visit.agent.side].twice += fate.renewals == 2;
  }
  RETURN_IF_ERROR(WriteFate(visit.token, fate));
  return AddPairs(entry);
}

absl::Status VisitLog::Leave(const v1::Party& party, Outcome outcome, double start_time) {
  if (!Keeps(party.token())) return absl::OkStatus();
  waiting_.erase(party.agent_id());
  ASSIGN_OR_RETURN(const Fate fate, ReadFate(party.token()));
  renewals_[party.side() == v1::SIDE_BUYER ? Side::kBuyer : Side::kSeller].expired_without +=
      outcome == Outcome::kExpired && fate.renewals == 0;
  return WriteFate(party.token(), {fate.deadline, time_, outcome, fate.renewals, start_time});
}

absl::Status VisitLog::Decline(const v1::Party& party, bool returned, std::optional<double> ttl) {
  if (!Keeps(party.token())) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Fate fate, ReadFate(party.token()));
  if (returned) {
    waiting_.insert(party.agent_id());
    layout_.ttl |= ttl.has_value();
    return WriteFate(party.token(),
                     {.deadline = ttl ? time_ + *ttl : fate.deadline, .renewals = fate.renewals});
  }
  // It left the pool at the match. By now its deadline may have passed, or its id have come back.
  return WriteFate(party.token(),
                   {fate.deadline, fate.departure_time, Outcome::kAbandoned, fate.renewals});
}

absl::Status VisitLog::AddPairs(const v1::Event::Entry& entry) {
  const v1::Agent& agent = entry.visit().agent();
  const bool buyer = agent.side() == v1::SIDE_BUYER;
  v1::Match pair;
  pair.set_id(sequence_);
  SetSeconds(time_, pair.mutable_match_time());
  for (const v1::Score& score : entry.scores()) {
    if (!waiting_.contains(score.agent_id())) continue;  // It has no row.
    pair.set_buyer_id(buyer ? agent.id() : score.agent_id());
    pair.set_seller_id(buyer ? score.agent_id() : agent.id());
    pair.set_utility(score.utility());
    has_score_ttls_ |= score.has_ttl();
    RETURN_IF_ERROR(pairs_.Append(pair));
  }
  return absl::OkStatus();
}

void VisitLog::WidenLayout(const Visit& visit) {
  const Agent& agent = visit.agent;
  layout_.values |= agent.value != 0;
  layout_.locations |= agent.location.has_value();
  layout_.classes |= !agent.agent_class.empty() || !agent.accepts.empty();
  layout_.filters.MakeRoomFor(agent);
  layout_.excludes |= !agent.excludes.empty();
  layout_.ttl |= visit.deadline != kNever;
  if (agent.features.empty()) return;
  uneven_features_ |= layout_.features != 0 && layout_.features != agent.features.size();
  layout_.features = uneven_features_ ? 0 : agent.features.size();
}

absl::Status VisitLog::WriteLog(const std::string& path, double now) {
  RETURN_IF_ERROR(layout_.filters.CheckEnough());
  ASSIGN_OR_RETURN(LogWriter writer, LogWriter::Open(path, layout_));
  v1::Visit message;
  RETURN_IF_ERROR(visits_.ForEach(message, [&]() -> absl::Status {
    ASSIGN_OR_RETURN(Visit visit, FromProto(message));
    ASSIGN_OR_RETURN(Fate fate, ReadFate(visit.token));
    if (fate.outcome == Outcome::kWaiting) fate.departure_time = std::max(now, time_);
    visit.agent.ttl = TimeToLive(visit, fate.deadline);
    if (renewals_[visit.agent.side].are_heartbeats()) {  // Its heartbeats stopped, so it gave up.
      visit.agent.ttl.reset();
      if (fate.outcome == Outcome::kExpired) fate.outcome = Outcome::kAbandoned;
    }
    if (uneven_features_) visit.agent.features.clear();
    writer.Write(visit.agent, visit.arrival_time, fate.departure_time, fate.outcome,
                 fate.start_time);
    return absl::OkStatus();
  }));
  return writer.Close();
}

absl::Status VisitLog::WritePairs(const std::string& path) {
  return WriteScores(pairs_, layout_.dated, path);
}

std::vector<std::string> VisitLog::Warnings() const {
  std::vector<std::string> warnings;
  const auto note = [&](uint64_t count, const std::string& what, const char* effect) {
    if (count > 0) warnings.push_back(what + ": " + FormatCount(count) + ". " + effect);
  };
  if (visit_count_ == 0) warnings.emplace_back("No agent arrived in this time range.");
  note(
      update_count_, "Updates",
      "A row shows its agent as it arrived, with its last deadline; --rows events keeps them all.");
  note(decline_count_, "Declined matches",
       "A party that returned keeps its one row; the others are abandoned at the match. --rows "
       "events keeps them.");
  for (Side side : kSides) {
    if (!renewals_[side].are_heartbeats()) continue;
    warnings.push_back(absl::StrCat(
        "The ttl of ", Plural(side),
        " is renewed as a heartbeat, so it is left out, and an expiry counts as giving up."));
  }
  if (layout_.filters.left_some_out()) warnings.emplace_back(kFiltersLeftOut);
  if (has_score_ttls_) warnings.emplace_back(kScoreTtlsLeftOut);
  if (uneven_features_) warnings.emplace_back("Features are left out, as their number varies.");
  return warnings;
}

}  // namespace

absl::StatusOr<std::unique_ptr<HistoryLog>> MakeVisitLog(double from, double to, bool values) {
  ASSIGN_OR_RETURN(ScratchFile visits, ScratchFile::Create());
  ASSIGN_OR_RETURN(ScratchFile fates, ScratchFile::Create());
  ASSIGN_OR_RETURN(ScratchFile pairs, ScratchFile::Create());
  return std::make_unique<VisitLog>(from, to, values, std::move(visits), std::move(fates),
                                    std::move(pairs));
}

}  // namespace matcher::cli
