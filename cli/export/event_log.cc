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

#include "absl/container/flat_hash_set.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/string_view.h"
#include "cli/export/history_log.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/cell/spelling.h"
#include "matcher/log/writer.h"
#include "proto/convert/agents.h"
#include "proto/convert/times.h"

namespace matcher::cli {
namespace {

constexpr char kEmptied[] = "|";

// The shortest ttl that gives this deadline when it counts from `now`; unset if the deadline is
// older.
std::optional<double> TtlFrom(double now, const Visit& visit, bool on_arrival) {
  if (visit.deadline == kNever) return std::nullopt;
  const auto fits = [&](double ttl) { return std::abs(now + ttl - visit.deadline) < 1e-9; };
  if (visit.agent.ttl && fits(*visit.agent.ttl)) return visit.agent.ttl;
  if (!on_arrival) return std::nullopt;
  for (double scale : {1e3, 1e6}) {  // It is a default, which may have changed since.
    if (const double ttl = std::round((visit.deadline - now) * scale) / scale; fits(ttl))
      return ttl;
  }
  return visit.deadline - now;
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

class EventLog final : public HistoryLog {
 public:
  EventLog(double from, double to, ScratchFile events, ScratchFile scores)
      : from_(from), to_(to), events_(std::move(events)), scores_(std::move(scores)) {}

  absl::Status Add(const v1::Event& message) override {
    ASSIGN_OR_RETURN(time_, Seconds("event_time", message.event_time()));
    if (message.has_reconfigured()) {
      // No event says that a market was created paused; but then nothing matches before the first
      // change.
      if (!std::exchange(reconfigured_, true))
        starts_paused_ = !message.reconfigured().paused() && !matched_;
      changed_ |= visit_count_ > 0;
    }
    matched_ |= message.has_matched();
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
    waiting_.insert(agent.id());
    RETURN_IF_ERROR(AddScores(message, entry));
    return events_.Append(message);
  }

  absl::Status WriteLog(const std::string& path, double now) override {
    std::vector<std::string> header = {"market_sequence", "time",  "event", "id", "side",
                                       "match_id",        "value", "ttl"};
    if (has_locations_) header.insert(header.end(), {"lat", "lon"});
    if (has_lists_) header.insert(header.end(), {"class", "accepts", "excludes"});
    if (has_features_) header.emplace_back("features");
    width_ = header.size();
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

  std::vector<std::string> Warnings() const override {
    if (visit_count_ == 0) return {"No agent arrived in this time range."};
    if (!changed_) return {};
    return {
        "The market's config was changed in this time. If its policy was, no one config replays "
        "all of these matches."};
  }

 private:
  void FollowWhoWaits(const v1::Event& message) {
    for (const v1::Party* party : {&message.matched().buyer(), &message.matched().seller(),
                                   &message.withdrawn(), &message.expired()})
      waiting_.erase(party->agent_id());
    const v1::Event::Decline& decline = message.declined();
    if (decline.buyer_returned() && Keeps(decline.buyer().token()))
      waiting_.insert(decline.buyer().agent_id());
    if (decline.seller_returned() && Keeps(decline.seller().token()))
      waiting_.insert(decline.seller().agent_id());
  }

  bool Keeps(uint64_t token) const { return first_token_ <= token && token <= last_token_; }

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
      RETURN_IF_ERROR(scores_.Append(pair));
    }
    return absl::OkStatus();
  }

  absl::Status Write(const v1::Event& message) {
    ASSIGN_OR_RETURN(time_, Seconds("event_time", message.event_time()));
    if (sequence_ == 0 && starts_paused_) WriteRow("paused");
    sequence_ = message.sequence();
    const bool batch = message.matched().cause() == v1::MATCH_CAUSE_BATCH ||
                       message.matched().cause() == v1::MATCH_CAUSE_APPROXIMATE_BATCH;
    if (std::exchange(batch_time_, batch ? time_ : kNever) != time_ && batch) WriteRow("batch");
    if (message.has_arrived()) return WriteVisit("arrived", message.arrived().visit());
    if (message.has_updated()) return WriteVisit("updated", message.updated().visit());
    if (message.has_withdrawn()) WriteParty("abandoned", message.withdrawn());
    if (message.has_expired()) WriteParty("expired", message.expired());
    if (message.has_reconfigured())
      WriteRow(message.reconfigured().paused() ? "paused" : "resumed");
    if (message.has_matched()) {
      WriteParty("matched", message.matched().buyer(), sequence_);
      WriteParty("matched", message.matched().seller(), sequence_);
    }
    if (message.has_declined()) {
      const v1::Event::Decline& decline = message.declined();
      WriteParty(decline.buyer_returned() ? "returned" : "declined", decline.buyer(),
                 decline.match_id());
      WriteParty(decline.seller_returned() ? "returned" : "declined", decline.seller(),
                 decline.match_id());
    }
    return absl::OkStatus();
  }

  CsvWriter& StartRow(absl::string_view event) {
    return csv_->Text(absl::StrCat(sequence_)).Time(time_, dated_).Text(event);
  }

  void EndRow(size_t cells_written) {
    for (size_t cell = cells_written; cell < width_; ++cell) csv_->Empty();
    csv_->EndRow();
  }

  void WriteRow(absl::string_view event) {
    StartRow(event);
    EndRow(3);
  }

  void WriteParty(absl::string_view event, const v1::Party& party, uint64_t match_id = 0) {
    if (!Keeps(party.token())) return;
    StartRow(event)
        .Text(party.agent_id())
        .Text(party.side() == v1::SIDE_BUYER ? "buyer" : "seller");
    match_id != 0 ? csv_->Text(absl::StrCat(match_id)) : csv_->Empty();
    EndRow(6);
  }

  // An update has all that the agent then is, so an empty list must not look like no change.
  absl::Status WriteVisit(absl::string_view event, const v1::Visit& message) {
    ASSIGN_OR_RETURN(const Visit visit, FromProto(message));
    const Agent& agent = visit.agent;
    const bool arrival = visit.token == sequence_;
    StartRow(event).Text(agent.id).Text(agent.side == Side::kBuyer ? "buyer" : "seller").Empty();
    csv_->Number(agent.value).Number(TtlFrom(time_, visit, arrival).value_or(kNever));
    if (const Location place = agent.location.value_or(Location{kNever, kNever}); has_locations_)
      csv_->Number(place.latitude).Number(place.longitude);
    for (const std::string& text : {agent.agent_class, internal::JoinList(agent.accepts),
                                    internal::JoinList(agent.excludes)}) {
      if (has_lists_) csv_->Text(text.empty() && !arrival ? kEmptied : text);
    }
    if (has_features_) csv_->Text(VectorText(agent.features));
    csv_->EndRow();
    return absl::OkStatus();
  }

  const double from_;
  const double to_;
  ScratchFile events_;
  ScratchFile scores_;
  absl::flat_hash_set<std::string> waiting_;  // Of the visits that are kept.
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
  size_t width_ = 0;
  uint64_t sequence_ = 0;
  double time_ = -kNever;
  double batch_time_ = kNever;
};

}  // namespace

absl::StatusOr<std::unique_ptr<HistoryLog>> MakeEventLog(double from, double to) {
  ASSIGN_OR_RETURN(ScratchFile events, ScratchFile::Create());
  ASSIGN_OR_RETURN(ScratchFile scores, ScratchFile::Create());
  return std::make_unique<EventLog>(from, to, std::move(events), std::move(scores));
}

}  // namespace matcher::cli
