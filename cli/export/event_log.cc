// One row for each event, and for each party to it. Events wait on disk until the columns are
// known.
#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/string_view.h"
#include "cli/export/history_log.h"
#include "exports/writer.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/spelling.h"
#include "proto/convert/agents.h"
#include "proto/convert/times.h"

namespace matcher::cli {
namespace {

constexpr char kEmptied[] = "|";

double ShortestDelay(double now, double end) {
  for (double scale : {1e3, 1e6}) {
    if (const double delay = std::round((end - now) * scale) / scale;
        std::abs(now + delay - end) < 1e-9)
      return delay;
  }
  return end - now;
}

// The shortest ttl that gives this deadline when it counts from `now`, or from when the agent takes
// part; unset if the deadline is older.
std::optional<double> TtlFrom(double now, const Visit& visit, bool on_arrival) {
  if (visit.deadline == kNever) return std::nullopt;
  now = std::max(now, visit.active_time.value_or(now));
  if (visit.agent.ttl && std::abs(now + *visit.agent.ttl - visit.deadline) < 1e-9)
    return visit.agent.ttl;
  if (!on_arrival) return std::nullopt;
  return ShortestDelay(now, visit.deadline);  // It is a default, which may have changed since.
}

std::string VectorText(const std::vector<float>& features) {
  return absl::StrCat(
      "[",
      absl::StrJoin(features, " ",
                    [](std::string* out, float feature) {
                      std::array<char, 32> digits;
                      out->append(
                          digits.data(),
                          std::to_chars(digits.data(), digits.data() + digits.size(), feature).ptr);
                    }),
      "]");
}

struct MatchCells {
  uint64_t match_id = 0;
  double retry_after = kNever;
  double utility = kNever;
  double start_time = kNever;
  double ttl = kNever;  // From a decline.
};

class EventLog final : public HistoryLog {
 public:
  EventLog(double from, double to, ScratchFile events, ScratchFile scores)
      : from_(from), to_(to), events_(std::move(events)), scores_(std::move(scores)) {}

  absl::Status Add(const v1::Event& message) override {
    ASSIGN_OR_RETURN(time_, Seconds("event_time", message.event_time()));
    if (message.has_reconfigured()) {
      // No event records that a market was created paused. Infer it if the first config change
      // leaves the market unpaused and nothing has matched before.
      if (!std::exchange(reconfigured_, true))
        starts_paused_ = !message.reconfigured().paused() && !matched_;
      changed_ |= visit_count_ > 0;
    }
    matched_ |= message.has_matched();
    has_deferrals_ |= message.has_deferred();
    if (message.has_matched()) {
      ASSIGN_OR_RETURN(const double start_time,
                       Seconds("start_time", message.matched().start_time()));
      has_start_times_ |= start_time > time_;
    }
    has_dispatch_ |= message.declined().has_retry_time() ||
                     message.matched().cause() == v1::MATCH_CAUSE_DISPATCHER;
    if (message.has_arrived() && time_ >= from_ && time_ < to_) {
      if (visit_count_++ == 0) first_token_ = message.sequence();
      if (visit_count_ == 1) dated_ = time_ >= kFirstDatedTime;
      last_token_ = message.sequence();
    }
    FollowWhoWaits(message);
    if (!message.has_arrived() && !message.has_updated()) return events_.Append(message);
    const v1::Event::Entry& entry = message.has_arrived() ? message.arrived() : message.updated();
    if (!Keeps(entry.visit().token())) return absl::OkStatus();
    const v1::Agent& agent = entry.visit().agent();
    has_locations_ |= agent.has_location();
    has_features_ |= agent.features_size() > 0;
    has_lists_ |=
        !agent.agent_class().empty() || agent.accepts_size() > 0 || agent.excludes_size() > 0;
    ASSIGN_OR_RETURN(const Agent whole, FromProto(agent));
    filters_.MakeRoomFor(whole);
    waiting_.insert(agent.id());
    RETURN_IF_ERROR(AddScores(message, entry));
    return events_.Append(message);
  }

  absl::Status WriteLog(const std::string& path, double now) override {
    RETURN_IF_ERROR(filters_.CheckEnough());
    std::vector<std::string> header = {"market_sequence", "time", "event", "id", "side",
                                       "match_id"};
    if (has_dispatch_) header.insert(header.end(), {"market_retry_after", "market_utility"});
    if (has_start_times_) header.emplace_back("start_time");
    header.insert(header.end(), {"value", "ttl"});
    if (has_locations_) header.insert(header.end(), {"lat", "lon"});
    if (has_lists_) header.insert(header.end(), {"class", "accepts", "excludes"});
    if (has_features_) header.emplace_back("features");
    filters_.AddNames(header);
    width_ = header.size();
    if (has_deferrals_) header.insert(header.end(), {"market_steps", "market_until"});
    ASSIGN_OR_RETURN(csv_, CsvWriter::Open(path, header));
    v1::Event message;
    RETURN_IF_ERROR(events_.ForEach(message, [&] { return Write(message); }));
    if (visit_count_ > 0) {
      ++sequence_;
      time_ = std::max(time_, now);
      WriteRow("waiting");
    }
    return csv_->Close();
  }

  absl::Status WritePairs(const std::string& path) override {
    return WriteScores(scores_, dated_, path);
  }
  uint64_t visit_count() const override { return visit_count_; }
  bool Keeps(uint64_t token) const override {
    return first_token_ <= token && token <= last_token_;
  }

  std::vector<std::string> Warnings() const override {
    if (visit_count_ == 0) return {"No agent arrived in this time range."};
    std::vector<std::string> warnings;
    if (filters_.left_some_out()) warnings.emplace_back(kFiltersLeftOut);
    if (has_score_ttls_) warnings.emplace_back(kScoreTtlsLeftOut);
    if (changed_) {
      warnings.emplace_back(
          "The market's config was changed in this time. If its policy, utility or formulas were, "
          "no one config replays all of these matches.");
    }
    return warnings;
  }

 private:
  void FollowWhoWaits(const v1::Event& message) {
    for (const v1::Party* party : {&message.withdrawn(), &message.expired()})
      waiting_.erase(party->agent_id());
    const v1::Match& match = message.matched();
    const v1::Event::Decline& decline = message.declined();
    // The parties to an offer can still be scored.
    if (message.has_matched()) offers_[match.id()] = {match.buyer_id(), match.seller_id()};
    const uint64_t ended = message.accepted().confirmed() ? message.accepted().match_id()
                           : message.has_declined()       ? decline.match_id()
                           : match.has_offer()            ? 0
                                                          : match.id();
    if (const auto parties = offers_.extract(ended)) {
      for (Side side : kSides) waiting_.erase(parties.mapped()[side]);
    }
    if (decline.buyer_returned() && Keeps(decline.buyer().token()))
      waiting_.insert(decline.buyer().agent_id());
    if (decline.seller_returned() && Keeps(decline.seller().token()))
      waiting_.insert(decline.seller().agent_id());
  }

  absl::Status AddScores(const v1::Event& message, const v1::Event::Entry& entry) {
    const v1::Agent& agent = entry.visit().agent();
    const bool buyer = agent.side() == v1::SIDE_BUYER;
    v1::Match pair;
    pair.set_id(message.sequence());
    *pair.mutable_match_time() = message.event_time();
    for (const v1::Score& score : entry.scores()) {
      if (!waiting_.contains(score.agent_id())) continue;  // It has no row.
      pair.set_buyer_id(buyer ? agent.id() : score.agent_id());
      pair.set_seller_id(buyer ? score.agent_id() : agent.id());
      pair.set_utility(score.utility());
      has_score_ttls_ |= score.has_ttl();
      RETURN_IF_ERROR(scores_.Append(pair));
    }
    return absl::OkStatus();
  }

  absl::Status Write(const v1::Event& message) {
    ASSIGN_OR_RETURN(time_, Seconds("event_time", message.event_time()));
    if (sequence_ == 0 && starts_paused_) WriteRow("paused");
    sequence_ = message.sequence();
    const bool restart = message.after_downtime();
    if (restart && std::exchange(restart_time_, time_) != time_) WriteRow("restarted");
    const bool batch = !restart && (message.matched().cause() == v1::MATCH_CAUSE_BATCH ||
                                    message.matched().cause() == v1::MATCH_CAUSE_APPROXIMATE_BATCH);
    if (std::exchange(batch_time_, batch ? time_ : kNever) != time_ && batch) WriteRow("batch");
    // A config's event does not say that it asked for a rematch, so infer that from what follows.
    if ((message.matched().cause() == v1::MATCH_CAUSE_REMATCH || message.deferred().rematching()) &&
        std::exchange(may_rematch_, false))
      WriteRow("rematch");
    may_rematch_ |= message.has_reconfigured();
    if (message.has_deferred()) return WriteDeferral(message.deferred());
    if (message.has_arrived()) return WriteVisit("arrived", message.arrived().visit());
    if (const v1::Event::Entry& update = message.updated(); message.has_updated())
      return WriteVisit(update.scores_cleared() ? "unscored" : "updated", update.visit());
    if (message.has_withdrawn()) WriteParty("abandoned", message.withdrawn(), {});
    if (message.has_expired()) WriteParty("expired", message.expired(), {});
    if (message.has_reconfigured())
      WriteRow(message.reconfigured().paused() ? "paused" : "resumed");
    if (message.has_accepted())
      WriteParty("accepted", message.accepted().party(), {message.accepted().match_id()});
    if (const auto& late = message.withdrawn_late(); message.has_withdrawn_late())
      WriteParty("cancelled", late.party(), {late.match_id()});
    if (message.has_rested()) WriteParty("rested", message.rested(), {});
    if (message.has_activated()) WriteParty("activated", message.activated(), {});
    if (const v1::Match& match = message.matched(); message.has_matched()) {
      MatchCells cells{match.id()};
      ASSIGN_OR_RETURN(cells.start_time, Seconds("start_time", match.start_time()));
      if (match.cause() == v1::MATCH_CAUSE_DISPATCHER) cells.utility = match.utility();
      for (const v1::Party* party : {&match.buyer(), &match.seller()})
        WriteParty(match.has_offer() ? "offered" : "matched", *party, cells);
    }
    return message.has_declined() ? WriteDecline(message.declined()) : absl::OkStatus();
  }

  absl::Status WriteDecline(const v1::Event::Decline& decline) {
    MatchCells cells{decline.match_id()};
    if (decline.has_retry_time()) {
      ASSIGN_OR_RETURN(const double retry_time, Seconds("retry_time", decline.retry_time()));
      cells.retry_after = ShortestDelay(time_, retry_time);
    }
    if (decline.has_ttl()) {
      ASSIGN_OR_RETURN(cells.ttl, Seconds("ttl", decline.ttl()));
    }
    WriteParty(decline.buyer_returned() ? "returned" : "declined", decline.buyer(), cells);
    WriteParty(decline.seller_returned() ? "returned" : "declined", decline.seller(), cells);
    return absl::OkStatus();
  }

  absl::Status WriteDeferral(const v1::Event::Deferral& deferral) {
    ASSIGN_OR_RETURN(const double until, Seconds("until", deferral.until()));
    StartRow("deferred");
    for (size_t cell = 3; cell < width_; ++cell) csv_->Empty();
    csv_->Text(absl::StrCat(deferral.steps())).Time(until, dated_).EndRow();
    return absl::OkStatus();
  }

  CsvWriter& StartRow(absl::string_view event) {
    return csv_->Text(absl::StrCat(sequence_)).Time(time_, dated_).Text(event);
  }

  void EndRow(size_t cells_written) {
    for (size_t cell = cells_written; cell < width_; ++cell) csv_->Empty();
    if (has_deferrals_) csv_->Empty().Empty();
    csv_->EndRow();
  }

  void WriteRow(absl::string_view event) {
    StartRow(event);
    EndRow(3);
  }

  void WriteMatchCells(const MatchCells& cells) {
    cells.match_id != 0 ? csv_->Text(absl::StrCat(cells.match_id)) : csv_->Empty();
    if (has_dispatch_) csv_->Number(cells.retry_after).Number(cells.utility);
    if (has_start_times_) csv_->Time(cells.start_time, dated_);
  }

  void WriteParty(absl::string_view event, const v1::Party& party, const MatchCells& cells) {
    if (!Keeps(party.token())) return;
    StartRow(event)
        .Text(party.agent_id())
        .Text(party.side() == v1::SIDE_BUYER ? "buyer" : "seller");
    WriteMatchCells(cells);
    csv_->Empty().Number(cells.ttl);
    EndRow(8 + (has_dispatch_ ? 2 : 0) + (has_start_times_ ? 1 : 0));
  }

  // An update holds the agent's full state, so an emptied list is marked. A blank cell would be
  // read as no change.
  absl::Status WriteVisit(absl::string_view event, const v1::Visit& message) {
    ASSIGN_OR_RETURN(const Visit visit, FromProto(message));
    const Agent& agent = visit.agent;
    const bool arrival = visit.token == sequence_;
    StartRow(event).Text(agent.id).Text(agent.side == Side::kBuyer ? "buyer" : "seller");
    WriteMatchCells({});
    csv_->Number(agent.value).Number(TtlFrom(time_, visit, arrival).value_or(kNever));
    if (const Location place = agent.location.value_or(Location{kNever, kNever}); has_locations_)
      csv_->Number(place.latitude).Number(place.longitude);
    for (const std::string& text : {agent.agent_class, internal::JoinList(agent.accepts),
                                    internal::JoinList(agent.excludes)}) {
      if (has_lists_) csv_->Text(text.empty() && !arrival ? kEmptied : text);
    }
    if (has_features_) csv_->Text(VectorText(agent.features));
    filters_.Write(agent, dated_, *csv_);
    EndRow(width_);
    return absl::OkStatus();
  }

  const double from_;
  const double to_;
  ScratchFile events_;
  ScratchFile scores_;
  absl::flat_hash_set<std::string> waiting_;  // Of the visits that are kept.
  absl::flat_hash_map<uint64_t, BySide<std::string>> offers_;
  FilterColumns filters_;
  bool has_dispatch_ = false;
  bool has_start_times_ = false;
  bool has_deferrals_ = false;
  bool has_score_ttls_ = false;
  uint64_t first_token_ = UINT64_MAX;
  uint64_t last_token_ = 0;
  uint64_t visit_count_ = 0;
  bool dated_ = false;
  bool has_locations_ = false;
  bool has_features_ = false;
  bool has_lists_ = false;
  bool matched_ = false;
  bool reconfigured_ = false;
  bool starts_paused_ = false;
  bool changed_ = false;  // The config, while agents were kept.

  std::optional<CsvWriter> csv_;
  size_t width_ = 0;  // Without the columns of a deferral.
  uint64_t sequence_ = 0;
  double time_ = -kNever;
  double restart_time_ = kNever;
  double batch_time_ = kNever;
  bool may_rematch_ = false;
};

}  // namespace

absl::StatusOr<std::unique_ptr<HistoryLog>> MakeEventLog(double from, double to) {
  ASSIGN_OR_RETURN(ScratchFile events, ScratchFile::Create());
  ASSIGN_OR_RETURN(ScratchFile scores, ScratchFile::Create());
  return std::make_unique<EventLog>(from, to, std::move(events), std::move(scores));
}

}  // namespace matcher::cli
