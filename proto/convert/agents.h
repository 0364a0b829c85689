// Converts between the protobuf messages about agents and the library's types.
#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "matcher/agent.h"
#include "matcher/snapshot.h"
#include "matcher/v1/matcher.pb.h"

namespace matcher {

// These check only that a message is well formed. The market validates the values.
absl::StatusOr<Side> FromProto(absl::string_view field, v1::Side side);
absl::StatusOr<BySide<bool>> FromProto(absl::string_view field,
                                       const google::protobuf::RepeatedField<int>& sides);
absl::StatusOr<Agent> FromProto(const v1::Agent& message);
// The result has no observed time; the caller sets that from the request.
absl::StatusOr<AgentUpdate> FromProto(const v1::Agent& agent,
                                      const google::protobuf::FieldMask& mask);
absl::StatusOr<Visit> FromProto(const v1::Visit& message);
// Like FromProto, but fills in a default-constructed object, which avoids a move.
absl::Status ReadInto(const v1::Agent& message, Agent& agent);
absl::Status ReadInto(const v1::Visit& message, Visit& visit);
absl::StatusOr<std::vector<Score>> FromProto(
    const google::protobuf::RepeatedPtrField<v1::Score>& scores);
MarketStats FromProto(const v1::GetStatsResponse& message);

v1::Side ToProto(Side side);
void ToProto(BySide<bool> sides, google::protobuf::RepeatedField<int>* messages);
void ToProto(const std::vector<Score>& scores,
             google::protobuf::RepeatedPtrField<v1::Score>* messages);
void ToProto(const Agent& agent, v1::Agent* message);
// Fills in the request's update mask and its agent, except for the agent's id and side.
void ToProto(const AgentUpdate& update, v1::UpdateAgentRequest* request);
void ToProto(const Visit& visit, v1::Visit* message);
void ToProto(const Candidate& candidate, v1::Candidate* message);
void ToProto(const MarketStats& stats, v1::GetStatsResponse* message);

}  // namespace matcher
