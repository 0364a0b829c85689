#include "proto/convert/agents.h"

#include <memory>
#include <string>
#include <variant>
#include <vector>

#include "matcher/base/errors.h"
#include "matcher/base/overloaded.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/config.h"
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

absl::StatusOr<Side> SideFrom(absl::string_view field, v1::Side side) {
  if (side == v1::SIDE_BUYER) return Side::kBuyer;
  if (side == v1::SIDE_SELLER) return Side::kSeller;
  return Invalid(field, " must be SIDE_BUYER or SIDE_SELLER");
}

void AddScores(const std::vector<Score>& scores,
               google::protobuf::RepeatedPtrField<v1::Score>* messages) {
  for (const Score& score : scores) {
    v1::Score* message = messages->Add();
    message->set_agent_id(score.agent_id);
    message->set_utility(score.utility);
  }
}

absl::Status TakeField(const std::string& path, const v1::Agent& agent, AgentUpdate& update) {
  if ((path == "location" && !agent.has_location()) || (path == "ttl" && !agent.has_ttl())) {
    return Invalid("update_mask names ", path, ", but agent.", path, " is not set");
  }
  if (path == "value") {
    update.value = agent.value();
  } else if (path == "location") {
    update.location = LocationFrom(agent.location());
  } else if (path == "features") {
    update.features = ToVector(agent.features());
  } else if (path == "ttl") {
    ASSIGN_OR_RETURN(update.ttl, Seconds("agent.ttl", agent.ttl()));
  } else if (path == "agent_class") {
    update.agent_class = agent.agent_class();
  } else if (path == "accepts") {
    update.accepts = ToVector(agent.accepts());
  } else if (path == "excludes") {
    update.excludes = ToVector(agent.excludes());
  } else if (path == "metadata") {
    update.metadata = agent.metadata();
  } else if (path == "scores") {
    update.scores = FromProto(agent.scores());
  } else {
    return Invalid("update_mask has ", Quote(path),
                   "; it can name value, location, features, ttl, "
                   "agent_class, accepts, excludes, metadata and scores");
  }
  return absl::OkStatus();
}

absl::StatusOr<VisitPtr> VisitFrom(const v1::Party& party) {
  Visit visit{.agent = {.id = party.agent_id(), .metadata = party.metadata()},
              .token = party.token()};
  ASSIGN_OR_RETURN(visit.agent.side, SideFrom("side", party.side()));
  ASSIGN_OR_RETURN(visit.arrival_time, Seconds("arrival_time", party.arrival_time()));
  return std::make_shared<const Visit>(std::move(visit));
}

using Happening = decltype(Event::what);

template <typename Entry>
absl::StatusOr<Happening> EntryFrom(const v1::Event::Entry& message) {
  ASSIGN_OR_RETURN(Visit visit, FromProto(message.visit()));
  return Entry{std::make_shared<const Visit>(std::move(visit)), FromProto(message.scores())};
}

template <typename Departure>
absl::StatusOr<Happening> DepartureFrom(const v1::Party& party) {
  ASSIGN_OR_RETURN(VisitPtr visit, VisitFrom(party));
  return Departure{std::move(visit)};
}

absl::StatusOr<Happening> HappeningFrom(const v1::Event& message) {
  switch (message.kind_case()) {
    case v1::Event::kArrived:
      return EntryFrom<Arrived>(message.arrived());
    case v1::Event::kUpdated:
      return EntryFrom<Updated>(message.updated());
    case v1::Event::kMatched: {
      const v1::Match& match = message.matched();
      Matched matched{.match_id = match.id(), .utility = match.utility()};
      ASSIGN_OR_RETURN(matched.buyer, VisitFrom(match.buyer()));
      ASSIGN_OR_RETURN(matched.seller, VisitFrom(match.seller()));
      ASSIGN_OR_RETURN(matched.cause, FromProto(match.cause()));
      return matched;
    }
    case v1::Event::kWithdrawn:
      return DepartureFrom<Withdrawn>(message.withdrawn());
    case v1::Event::kExpired:
      return DepartureFrom<Expired>(message.expired());
    case v1::Event::kDeclined: {
      const v1::Event::Decline& decline = message.declined();
      Declined declined{.match_id = decline.match_id(),
                        .returned = {decline.buyer_returned(), decline.seller_returned()}};
      ASSIGN_OR_RETURN(declined.buyer, VisitFrom(decline.buyer()));
      ASSIGN_OR_RETURN(declined.seller, VisitFrom(decline.seller()));
      return declined;
    }
    case v1::Event::kReconfigured: {
      ASSIGN_OR_RETURN(MarketConfig config, FromProto(message.reconfigured()));
      return Reconfigured{std::make_shared<const MarketConfig>(std::move(config))};
    }
    case v1::Event::kRetuned:
      return Retuned{};
    default:
      return absl::UnimplementedError(
          absl::StrCat("event ", message.sequence(), " is of an unknown kind"));
  }
}

}  // namespace

absl::StatusOr<Agent> FromProto(const v1::Agent& message) {
  ASSIGN_OR_RETURN(const Side side, SideFrom("agent.side", message.side()));
  Agent agent{.id = message.id(),
              .side = side,
              .value = message.value(),
              .features = ToVector(message.features()),
              .agent_class = message.agent_class(),
              .accepts = ToVector(message.accepts()),
              .excludes = ToVector(message.excludes()),
              .metadata = message.metadata(),
              .scores = FromProto(message.scores())};
  if (message.has_location()) agent.location = LocationFrom(message.location());
  if (message.has_ttl()) {
    ASSIGN_OR_RETURN(agent.ttl, Seconds("agent.ttl", message.ttl()));
  }
  return agent;
}

absl::StatusOr<AgentUpdate> FromProto(const v1::UpdateAgentRequest& request) {
  std::vector<std::string> paths = ToVector(request.update_mask().paths());
  if (paths.empty()) {
    std::vector<const google::protobuf::FieldDescriptor*> fields;
    v1::Agent::GetReflection()->ListFields(request.agent(), &fields);
    for (const auto* field : fields) {
      if (field->name() != "id" && field->name() != "side") paths.emplace_back(field->name());
    }
  }
  AgentUpdate update;
  for (const std::string& path : paths) RETURN_IF_ERROR(TakeField(path, request.agent(), update));
  return update;
}

absl::StatusOr<Visit> FromProto(const v1::Visit& message) {
  Visit visit{.token = message.token(), .declined = ToVector(message.declined())};
  ASSIGN_OR_RETURN(visit.agent, FromProto(message.agent()));
  ASSIGN_OR_RETURN(visit.arrival_time, Seconds("arrival_time", message.arrival_time()));
  if (message.has_deadline()) {
    ASSIGN_OR_RETURN(visit.deadline, Seconds("deadline", message.deadline()));
  }
  return visit;
}

absl::StatusOr<Event> FromProto(const v1::Event& message) {
  Event event{.sequence = message.sequence()};
  ASSIGN_OR_RETURN(event.time, Seconds("event_time", message.event_time()));
  ASSIGN_OR_RETURN(event.what, HappeningFrom(message));
  return event;
}

absl::StatusOr<MatchCause> FromProto(v1::MatchCause cause) {
  for (MatchCause known : {MatchCause::kArrival, MatchCause::kBatch, MatchCause::kApproximateBatch,
                           MatchCause::kLastCall, MatchCause::kLowerPrice}) {
    if (ToProto(known) == cause) return known;
  }
  return Invalid("match cause ", static_cast<int>(cause), " is unknown");
}

std::vector<Score> FromProto(const google::protobuf::RepeatedPtrField<v1::Score>& scores) {
  std::vector<Score> result;
  result.reserve(scores.size());
  for (const v1::Score& score : scores) result.push_back({score.agent_id(), score.utility()});
  return result;
}

MarketStats FromProto(const v1::GetStatsResponse& message) {
  const auto side = [](const v1::SideStats& stats) {
    return SideStats{stats.arrived(), stats.waiting(), stats.matched(), stats.withdrawn(),
                     stats.expired()};
  };
  return {{side(message.buyers()), side(message.sellers())}, message.total_utility()};
}

v1::Side ToProto(Side side) { return side == Side::kBuyer ? v1::SIDE_BUYER : v1::SIDE_SELLER; }

v1::MatchCause ToProto(MatchCause cause) {
  switch (cause) {
    case MatchCause::kArrival:
      return v1::MATCH_CAUSE_ARRIVAL;
    case MatchCause::kBatch:
      return v1::MATCH_CAUSE_BATCH;
    case MatchCause::kApproximateBatch:
      return v1::MATCH_CAUSE_APPROXIMATE_BATCH;
    case MatchCause::kLastCall:
      return v1::MATCH_CAUSE_LAST_CALL;
    case MatchCause::kLowerPrice:
      return v1::MATCH_CAUSE_LOWER_PRICE;
  }
  return v1::MATCH_CAUSE_UNSPECIFIED;
}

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
  AddScores(agent.scores, message->mutable_scores());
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
  if (!update.scores.empty()) request->mutable_update_mask()->add_paths("scores");
  ToProto(agent, request->mutable_agent());
  request->mutable_agent()->clear_side();
}

void ToProto(const Visit& visit, v1::Visit* message) {
  ToProto(visit.agent, message->mutable_agent());
  message->set_token(visit.token);
  SetSeconds(visit.arrival_time, message->mutable_arrival_time());
  if (visit.deadline != kNever) SetSeconds(visit.deadline, message->mutable_deadline());
  message->mutable_declined()->Add(visit.declined.begin(), visit.declined.end());
}

void ToProto(const Visit& visit, v1::Party* message) {
  message->set_agent_id(visit.agent.id);
  message->set_side(ToProto(visit.agent.side));
  message->set_token(visit.token);
  SetSeconds(visit.arrival_time, message->mutable_arrival_time());
  if (!visit.agent.metadata.empty()) message->set_metadata(visit.agent.metadata);
}

void ToProto(const Matched& matched, double time, v1::Match* message) {
  message->set_id(matched.match_id);
  message->set_buyer_id(matched.buyer->agent.id);
  message->set_seller_id(matched.seller->agent.id);
  message->set_utility(matched.utility);
  SetSeconds(time, message->mutable_match_time());
  message->set_cause(ToProto(matched.cause));
  ToProto(*matched.buyer, message->mutable_buyer());
  ToProto(*matched.seller, message->mutable_seller());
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
  }
  message->set_total_utility(stats.total_utility);
}

void ToProto(const Event& event, v1::Event* message) {
  message->set_sequence(event.sequence);
  SetSeconds(event.time, message->mutable_event_time());
  const auto set_entry = [](const auto& entry, v1::Event::Entry* out) {
    ToProto(*entry.visit, out->mutable_visit());
    AddScores(entry.scores, out->mutable_scores());
  };
  std::visit(
      Overloaded{
          [&](const Arrived& arrived) { set_entry(arrived, message->mutable_arrived()); },
          [&](const Updated& updated) { set_entry(updated, message->mutable_updated()); },
          [&](const Matched& matched) { ToProto(matched, event.time, message->mutable_matched()); },
          [&](const Withdrawn& withdrawn) {
            ToProto(*withdrawn.visit, message->mutable_withdrawn());
          },
          [&](const Expired& expired) { ToProto(*expired.visit, message->mutable_expired()); },
          [&](const Declined& declined) {
            v1::Event::Decline* out = message->mutable_declined();
            out->set_match_id(declined.match_id);
            ToProto(*declined.buyer, out->mutable_buyer());
            ToProto(*declined.seller, out->mutable_seller());
            out->set_buyer_returned(declined.returned.buyer);
            out->set_seller_returned(declined.returned.seller);
          },
          [&](const Retuned&) { message->mutable_retuned(); },
          [&](const Reconfigured& change) {
            *message->mutable_reconfigured() = ToProto(*change.config);
          }},
      event.what);
}

}  // namespace matcher
