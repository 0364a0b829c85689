#include "cli/visit_log.h"

#include <algorithm>
#include <cmath>
#include <map>

#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "proto/agents.h"
#include "proto/times.h"

namespace matcher::cli {
namespace {

// Later times are written as dates, since the reader may take such numbers for another unit.
constexpr double kFirstDatedTime = 30'000;
// How many pairs are in memory at once while repeats are removed.
constexpr uint64_t kPairsInMemory = 1'000'000;

// The time to live that gives this deadline, which may come from a default or an update.
std::optional<double> TimeToLive(const Visit& visit, double deadline) {
  if (deadline == kNever) return std::nullopt;
  if (visit.agent.ttl && deadline == visit.deadline) return visit.agent.ttl;
  return std::round((deadline - visit.arrival_time) * 1e6) / 1e6;
}

}  // namespace

absl::StatusOr<VisitLog> VisitLog::Create(double from, double to) {
  ASSIGN_OR_RETURN(ScratchFile visits, ScratchFile::Create());
  ASSIGN_OR_RETURN(ScratchFile fates, ScratchFile::Create());
  ASSIGN_OR_RETURN(ScratchFile pairs, ScratchFile::Create());
  return VisitLog(from, to, std::move(visits), std::move(fates), std::move(pairs));
}

absl::Status VisitLog::Add(const v1::Event& message) {
  ASSIGN_OR_RETURN(time_, Seconds("event_time", message.event_time()));
  switch (message.kind_case()) {
    case v1::Event::kArrived:
      return Arrive(message.arrived());
    case v1::Event::kUpdated:
      return Update(message.updated());
    case v1::Event::kMatched:
      RETURN_IF_ERROR(Leave(message.matched().buyer(), Outcome::kMatched));
      return Leave(message.matched().seller(), Outcome::kMatched);
    case v1::Event::kWithdrawn:
      return Leave(message.withdrawn(), Outcome::kAbandoned);
    case v1::Event::kExpired:
      return Leave(message.expired(), Outcome::kExpired);
    case v1::Event::kDeclined: {
      const v1::Event::Decline& decline = message.declined();
      if (Keeps(decline.buyer().token()) || Keeps(decline.seller().token())) ++decline_count_;
      RETURN_IF_ERROR(Decline(decline.buyer(), decline.buyer_returned()));
      return Decline(decline.seller(), decline.seller_returned());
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
  RETURN_IF_ERROR(WriteFate(visit.token, {.deadline = visit.deadline}));
  return AddPairs(entry);
}

absl::Status VisitLog::Leave(const v1::Party& party, Outcome outcome) {
  if (!Keeps(party.token())) return absl::OkStatus();
  waiting_.erase(party.agent_id());
  ASSIGN_OR_RETURN(const Fate fate, ReadFate(party.token()));
  return WriteFate(party.token(), {fate.deadline, time_, outcome});
}

absl::Status VisitLog::Decline(const v1::Party& party, bool returned) {
  if (!Keeps(party.token())) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Fate fate, ReadFate(party.token()));
  if (returned) {
    waiting_.insert(party.agent_id());
    return WriteFate(party.token(), {.deadline = fate.deadline});
  }
  // It left the pool at the match. By now its deadline may have passed, or its id have come back.
  return WriteFate(party.token(), {fate.deadline, fate.departure_time, Outcome::kAbandoned});
}

absl::Status VisitLog::AddPairs(const v1::Event::Entry& entry) {
  const v1::Agent& agent = entry.visit().agent();
  const bool buyer = agent.side() == v1::SIDE_BUYER;
  v1::Match pair;
  for (const v1::Score& score : entry.scores()) {
    if (!waiting_.contains(score.agent_id())) continue;  // It has no row.
    pair.set_buyer_id(buyer ? agent.id() : score.agent_id());
    pair.set_seller_id(buyer ? score.agent_id() : agent.id());
    pair.set_utility(score.utility());
    RETURN_IF_ERROR(pairs_.Append(pair));
    ++score_count_;
  }
  return absl::OkStatus();
}

void VisitLog::WidenLayout(const Visit& visit) {
  const Agent& agent = visit.agent;
  layout_.values |= agent.value != 0;
  layout_.locations |= agent.location.has_value();
  layout_.classes |= !agent.agent_class.empty() || !agent.accepts.empty();
  layout_.excludes |= !agent.excludes.empty();
  layout_.ttl |= visit.deadline != kNever;
  if (agent.features.empty()) return;
  uneven_features_ |= layout_.features != 0 && layout_.features != agent.features.size();
  layout_.features = uneven_features_ ? 0 : agent.features.size();
}

absl::Status VisitLog::WriteLog(const std::string& path, double now) {
  ASSIGN_OR_RETURN(LogWriter writer, LogWriter::Open(path, layout_));
  v1::Visit message;
  RETURN_IF_ERROR(visits_.ForEach(message, [&]() -> absl::Status {
    ASSIGN_OR_RETURN(Visit visit, FromProto(message));
    ASSIGN_OR_RETURN(Fate fate, ReadFate(visit.token));
    if (fate.outcome == Outcome::kWaiting) fate.departure_time = std::max(now, time_);
    visit.agent.ttl = TimeToLive(visit, fate.deadline);
    if (uneven_features_) visit.agent.features.clear();
    writer.Write(visit.agent, visit.arrival_time, fate.departure_time, fate.outcome);
    return absl::OkStatus();
  }));
  return writer.Close();
}

absl::Status VisitLog::WritePairs(const std::string& path) {
  ASSIGN_OR_RETURN(PairsWriter writer, PairsWriter::Open(path));
  const uint64_t parts = score_count_ / kPairsInMemory + 1;
  const std::hash<std::string> hash;
  for (uint64_t part = 0; part < parts; ++part) {
    std::map<std::pair<std::string, std::string>, double> utilities;
    v1::Match pair;
    RETURN_IF_ERROR(pairs_.ForEach(pair, [&] {
      if ((hash(pair.buyer_id()) ^ hash(pair.seller_id())) % parts != part) return absl::OkStatus();
      double& utility =
          utilities.try_emplace({pair.buyer_id(), pair.seller_id()}, pair.utility()).first->second;
      if (std::exchange(utility, pair.utility()) != pair.utility()) ++rescore_count_;
      return absl::OkStatus();
    }));
    for (const auto& [ids, utility] : utilities) writer.Write(ids.first, ids.second, utility);
  }
  return writer.Close();
}

std::vector<std::string> VisitLog::Warnings() const {
  std::vector<std::string> warnings;
  const auto note = [&](uint64_t count, const std::string& what, const char* effect) {
    if (count > 0) warnings.push_back(what + ": " + FormatCount(count) + ". " + effect);
  };
  if (visit_count_ == 0) warnings.emplace_back("No agent arrived in this time range.");
  note(update_count_, "Updates",
       "A row shows its agent as it arrived, with its last deadline and all its scores.");
  note(decline_count_, "Declined matches",
       "A party that returned keeps its one row; the others are abandoned at the match.");
  note(rescore_count_, "Scores that replaced another for the same two ids",
       "The pairs file has the last.");
  if (uneven_features_) warnings.emplace_back("Features are left out, as their number varies.");
  return warnings;
}

}  // namespace matcher::cli
