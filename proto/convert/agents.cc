#include "proto/convert/agents.h"

#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/times.h"

namespace matcher {
namespace {

template <typename Repeated>
auto ToVector(const Repeated& items) {
  return std::vector<typename Repeated::value_type>(items.begin(), items.end());
}

Location LocationFrom(const v1::Location& message) {
  return {message.latitude(), message.longitude()};
}

std::optional<double> IfSet(bool set, double number) {
  return set ? std::optional(number) : std::nullopt;
}

std::map<std::string, double> AttributesOf(const v1::Agent& agent) {
  return {agent.attributes().begin(), agent.attributes().end()};
}

std::map<std::string, Range> RangesOf(const v1::Agent& agent) {
  std::map<std::string, Range> ranges;
  for (const auto& entry : agent.ranges()) {
    const v1::Range& range = entry.second;
    ranges[entry.first] = {IfSet(range.has_min(), range.min()),
                           IfSet(range.has_max(), range.max())};
  }
  return ranges;
}

absl::StatusOr<std::optional<double>> ReadyTime(const v1::Agent& agent) {
  return SecondsIf(agent.has_ready_time(), "agent.ready_time", agent.ready_time());
}

absl::StatusOr<std::optional<double>> LatestStartTime(const v1::Agent& agent) {
  return SecondsIf(agent.has_latest_start_time(), "agent.latest_start_time",
                   agent.latest_start_time());
}

// Calls `use` for each field that an update can change, with its path, whether `agent` sets it, and
// a function that takes it.
template <typename Use>
void ForEachChange(const v1::Agent& agent, AgentUpdate& update, absl::Status& status, Use use) {
  const auto require = [&](absl::string_view path, bool set) {
    if (!set)
      status.Update(Invalid("update_mask names ", path, ", but agent.", path, " is not set"));
  };
  const auto take = [&](auto given, auto& field) {
    if (given.ok())
      field = *std::move(given);
    else
      status.Update(given.status());
  };
  use("value", agent.has_value(), [&] { update.value = agent.value(); });
  use("location", agent.has_location(), [&] {
    require("location", agent.has_location());
    update.location = LocationFrom(agent.location());
  });
  use("features", agent.features_size() > 0, [&] { update.features = ToVector(agent.features()); });
  use("ttl", agent.has_ttl(), [&] {
    require("ttl", agent.has_ttl());
    take(Seconds("agent.ttl", agent.ttl()), update.ttl);
  });
  use("agent_class", !agent.agent_class().empty(),
      [&] { update.agent_class = agent.agent_class(); });
  use("accepts", agent.accepts_size() > 0, [&] { update.accepts = ToVector(agent.accepts()); });
  use("excludes", agent.excludes_size() > 0, [&] { update.excludes = ToVector(agent.excludes()); });
  use("metadata", !agent.metadata().empty(), [&] { update.metadata = agent.metadata(); });
  use("scores", agent.scores_size() > 0, [&] {
    take(FromProto(agent.scores()), update.scores);
    update.clear_scores = update.scores.empty();
  });
  use("max_distance", agent.has_max_distance(),
      [&] { update.max_distance.emplace(IfSet(agent.has_max_distance(), agent.max_distance())); });
  use("tags", agent.tags_size() > 0, [&] { update.tags = ToVector(agent.tags()); });
  use("required_tags", agent.required_tags_size() > 0,
      [&] { update.required_tags = ToVector(agent.required_tags()); });
  use("attributes", agent.attributes_size() > 0, [&] { update.attributes = AttributesOf(agent); });
  use("ranges", agent.ranges_size() > 0, [&] { update.ranges = RangesOf(agent); });
  use("ready_time", agent.has_ready_time(),
      [&] { take(ReadyTime(agent), update.ready_time.emplace()); });
  use("latest_start_time", agent.has_latest_start_time(),
      [&] { take(LatestStartTime(agent), update.latest_start_time.emplace()); });
}

}  // namespace

absl::StatusOr<Side> FromProto(absl::string_view field, v1::Side side) {
  if (side == v1::SIDE_BUYER) return Side::kBuyer;
  if (side == v1::SIDE_SELLER) return Side::kSeller;
  return Invalid(field, " must be SIDE_BUYER or SIDE_SELLER");
}

absl::StatusOr<BySide<bool>> FromProto(absl::string_view field,
                                       const google::protobuf::RepeatedField<int>& sides) {
  BySide<bool> named;
  for (const int number : sides) {
    ASSIGN_OR_RETURN(const Side side, FromProto(field, static_cast<v1::Side>(number)));
    named[side] = true;
  }
  return named;
}

void ToProto(BySide<bool> sides, google::protobuf::RepeatedField<int>* messages) {
  for (Side side : kSides) {
    if (sides[side]) messages->Add(ToProto(side));
  }
}

void ToProto(const std::vector<Score>& scores,
             google::protobuf::RepeatedPtrField<v1::Score>* messages) {
  for (const Score& score : scores) {
    v1::Score* message = messages->Add();
    message->set_agent_id(score.agent_id);
    message->set_utility(score.utility);
    if (score.ttl) SetSeconds(*score.ttl, message->mutable_ttl());
    message->set_token(score.token);
  }
}

absl::Status ReadInto(const v1::Agent& message, Agent& agent) {
  ASSIGN_OR_RETURN(agent.side, FromProto("agent.side", message.side()));
  agent.id = message.id();
  agent.value = message.value();
  agent.features.assign(message.features().begin(), message.features().end());
  if (message.has_location()) agent.location = LocationFrom(message.location());
  if (message.has_ttl()) {
    ASSIGN_OR_RETURN(agent.ttl, Seconds("agent.ttl", message.ttl()));
  }
  // Most agents have few of these, and even an empty list takes time to build.
  if (!message.agent_class().empty()) agent.agent_class = message.agent_class();
  if (!message.metadata().empty()) agent.metadata = message.metadata();
  if (message.accepts_size() > 0) agent.accepts = ToVector(message.accepts());
  if (message.excludes_size() > 0) agent.excludes = ToVector(message.excludes());
  if (message.scores_size() > 0) {
    ASSIGN_OR_RETURN(agent.scores, FromProto(message.scores()));
  }
  if (message.has_max_distance()) agent.max_distance = message.max_distance();
  if (message.tags_size() > 0) agent.tags = ToVector(message.tags());
  if (message.required_tags_size() > 0) agent.required_tags = ToVector(message.required_tags());
  if (message.attributes_size() > 0) agent.attributes = AttributesOf(message);
  if (message.ranges_size() > 0) agent.ranges = RangesOf(message);
  ASSIGN_OR_RETURN(agent.ready_time, ReadyTime(message));
  ASSIGN_OR_RETURN(agent.latest_start_time, LatestStartTime(message));
  return absl::OkStatus();
}

absl::StatusOr<Agent> FromProto(const v1::Agent& message) {
  absl::StatusOr<Agent> agent = Agent{};
  if (absl::Status status = ReadInto(message, *agent); !status.ok()) agent = std::move(status);
  return agent;
}

absl::StatusOr<AgentUpdate> FromProto(const v1::Agent& agent,
                                      const google::protobuf::FieldMask& mask) {
  AgentUpdate update;
  absl::Status status;
  if (mask.paths().empty()) {
    ForEachChange(agent, update, status, [](absl::string_view, bool set, auto take) {
      if (set) take();
    });
  }
  for (const std::string& path : mask.paths()) {
    bool known = false;
    ForEachChange(agent, update, status, [&](absl::string_view name, bool, auto take) {
      if (name != path) return;
      known = true;
      take();
    });
    if (known) continue;
    std::string names;
    ForEachChange(agent, update, status, [&](absl::string_view name, bool, auto) {
      absl::StrAppend(&names, names.empty() ? "" : ", ", name);
    });
    return Invalid("update_mask has ", Quote(path), "; it can name ", names);
  }
  RETURN_IF_ERROR(status);
  return update;
}

absl::Status ReadInto(const v1::Visit& message, Visit& visit) {
  visit.token = message.token();
  if (message.declined_size() > 0) visit.declined = ToVector(message.declined());
  if (message.tried_size() > 0) visit.tried = ToVector(message.tried());
  visit.timeouts = message.timeouts();
  RETURN_IF_ERROR(ReadInto(message.agent(), visit.agent));
  ASSIGN_OR_RETURN(visit.arrival_time, Seconds("arrival_time", message.arrival_time()));
  if (message.has_ttl_end_time()) {
    ASSIGN_OR_RETURN(visit.deadline, Seconds("ttl_end_time", message.ttl_end_time()));
  } else if (message.has_deadline() && !visit.agent.latest_start_time) {
    ASSIGN_OR_RETURN(visit.deadline, Seconds("deadline", message.deadline()));
  }
  ASSIGN_OR_RETURN(visit.active_time,
                   SecondsIf(message.has_active_time(), "active_time", message.active_time()));
  for (const v1::Rest& rest : message.rests()) {
    ASSIGN_OR_RETURN(const double until, Seconds("rests.end_time", rest.end_time()));
    visit.rests.push_back({rest.agent_id(), until});
  }
  if (message.has_observed_time()) {
    ASSIGN_OR_RETURN(visit.observed_time, Seconds("observed_time", message.observed_time()));
  }
  return absl::OkStatus();
}

absl::StatusOr<Visit> FromProto(const v1::Visit& message) {
  Visit visit;
  RETURN_IF_ERROR(ReadInto(message, visit));
  return visit;
}

absl::StatusOr<std::vector<Score>> FromProto(
    const google::protobuf::RepeatedPtrField<v1::Score>& scores) {
  std::vector<Score> result;
  result.reserve(scores.size());
  for (const v1::Score& score : scores) {
    ASSIGN_OR_RETURN(const std::optional<double> ttl,
                     SecondsIf(score.has_ttl(), "agent.scores.ttl", score.ttl()));
    result.push_back({score.agent_id(), score.utility(), ttl, score.token()});
  }
  return result;
}

MarketStats FromProto(const v1::GetStatsResponse& message) {
  const auto side = [](const v1::SideStats& stats) {
    return SideStats{stats.arrived(),   stats.waiting(), stats.matched(),
                     stats.withdrawn(), stats.expired(), stats.offered()};
  };
  return {{side(message.buyers()), side(message.sellers())},
          message.total_utility(),
          message.timed_out_offers()};
}

v1::Side ToProto(Side side) { return side == Side::kBuyer ? v1::SIDE_BUYER : v1::SIDE_SELLER; }

void ToProto(const Agent& agent, v1::Agent* message) {
  message->set_id(agent.id);
  message->set_side(ToProto(agent.side));
  if (agent.value != 0) message->set_value(agent.value);
  if (agent.location) {
    message->mutable_location()->set_latitude(agent.location->latitude);
    message->mutable_location()->set_longitude(agent.location->longitude);
  }
  message->mutable_features()->Add(agent.features.begin(), agent.features.end());
  if (agent.ttl) SetSeconds(*agent.ttl, message->mutable_ttl());
  if (!agent.agent_class.empty()) message->set_agent_class(agent.agent_class);
  message->mutable_accepts()->Add(agent.accepts.begin(), agent.accepts.end());
  message->mutable_excludes()->Add(agent.excludes.begin(), agent.excludes.end());
  if (!agent.metadata.empty()) message->set_metadata(agent.metadata);
  ToProto(agent.scores, message->mutable_scores());
  if (agent.max_distance) message->set_max_distance(*agent.max_distance);
  message->mutable_tags()->Add(agent.tags.begin(), agent.tags.end());
  message->mutable_required_tags()->Add(agent.required_tags.begin(), agent.required_tags.end());
  for (const auto& [name, number] : agent.attributes)
    (*message->mutable_attributes())[name] = number;
  for (const auto& [name, range] : agent.ranges) {
    v1::Range& ends = (*message->mutable_ranges())[name];
    if (range.min) ends.set_min(*range.min);
    if (range.max) ends.set_max(*range.max);
  }
  if (agent.ready_time) SetSeconds(*agent.ready_time, message->mutable_ready_time());
  if (agent.latest_start_time)
    SetSeconds(*agent.latest_start_time, message->mutable_latest_start_time());
}

void ToProto(const AgentUpdate& update, v1::UpdateAgentRequest* request) {
  Agent agent{.scores = update.scores};
  const auto take = [&](const char* path, const auto& given, auto& field) {
    if (!given) return;
    field = *given;
    request->mutable_update_mask()->add_paths(path);
  };
  take("value", update.value, agent.value);
  take("location", update.location, agent.location);
  take("features", update.features, agent.features);
  take("agent_class", update.agent_class, agent.agent_class);
  take("accepts", update.accepts, agent.accepts);
  take("excludes", update.excludes, agent.excludes);
  take("ttl", update.ttl, agent.ttl);
  take("metadata", update.metadata, agent.metadata);
  take("max_distance", update.max_distance, agent.max_distance);
  take("tags", update.tags, agent.tags);
  take("required_tags", update.required_tags, agent.required_tags);
  take("attributes", update.attributes, agent.attributes);
  take("ranges", update.ranges, agent.ranges);
  take("ready_time", update.ready_time, agent.ready_time);
  take("latest_start_time", update.latest_start_time, agent.latest_start_time);
  if (update.observed_time) SetSeconds(*update.observed_time, request->mutable_observed_time());
  if (!update.scores.empty() || update.clear_scores)
    request->mutable_update_mask()->add_paths("scores");
  ToProto(agent, request->mutable_agent());
  request->mutable_agent()->clear_side();
}

void ToProto(const Visit& visit, v1::Visit* message) {
  ToProto(visit.agent, message->mutable_agent());
  message->set_token(visit.token);
  SetSeconds(visit.arrival_time, message->mutable_arrival_time());
  if (visit.expiry_time() != kNever) SetSeconds(visit.expiry_time(), message->mutable_deadline());
  if (visit.agent.latest_start_time && visit.deadline != kNever)
    SetSeconds(visit.deadline, message->mutable_ttl_end_time());
  if (visit.active_time) SetSeconds(*visit.active_time, message->mutable_active_time());
  message->mutable_declined()->Add(visit.declined.begin(), visit.declined.end());
  message->mutable_tried()->Add(visit.tried.begin(), visit.tried.end());
  message->set_timeouts(visit.timeouts);
  for (const Rest& rest : visit.rests) {
    v1::Rest* added = message->add_rests();
    added->set_agent_id(rest.agent_id);
    SetSeconds(rest.until, added->mutable_end_time());
  }
  if (visit.observed_time) SetSeconds(*visit.observed_time, message->mutable_observed_time());
}

void ToProto(const Candidate& candidate, v1::Candidate* message) {
  message->set_agent_id(candidate.visit->agent.id);
  message->set_utility(candidate.utility);
  message->set_token(candidate.visit->token);
  message->set_price(candidate.price);
}

void ToProto(const MarketStats& stats, v1::GetStatsResponse* message) {
  for (Side side : kSides) {
    v1::SideStats* counts =
        side == Side::kBuyer ? message->mutable_buyers() : message->mutable_sellers();
    counts->set_arrived(stats.sides[side].arrived);
    counts->set_waiting(stats.sides[side].waiting);
    counts->set_matched(stats.sides[side].matched);
    counts->set_withdrawn(stats.sides[side].withdrawn);
    counts->set_expired(stats.sides[side].expired);
    counts->set_offered(stats.sides[side].offered);
  }
  message->set_timed_out_offers(stats.timed_out_offers);
  message->set_total_utility(stats.total_utility);
}

}  // namespace matcher
