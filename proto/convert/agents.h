// Between the messages about agents and the library's types.
#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "matcher/agent.h"
#include "matcher/event.h"
#include "matcher/snapshot.h"
#include "matcher/v1/matcher.pb.h"

namespace matcher {

// These check what a message can get wrong by its form. The market checks the values.
absl::StatusOr<Agent> FromProto(const v1::Agent& message);
absl::StatusOr<AgentUpdate> FromProto(const v1::UpdateAgentRequest& request);
absl::StatusOr<Visit> FromProto(const v1::Visit& message);
// A visit that the message gives as a Party has only a Party's fields, which is enough for
// Market::Apply. UNIMPLEMENTED for a kind of event that this version does not know.
absl::StatusOr<Event> FromProto(const v1::Event& message);
absl::StatusOr<MatchCause> FromProto(v1::MatchCause cause);
std::vector<Score> FromProto(const google::protobuf::RepeatedPtrField<v1::Score>& scores);
MarketStats FromProto(const v1::GetStatsResponse& message);

v1::Side ToProto(Side side);
v1::MatchCause ToProto(MatchCause cause);
void ToProto(const Agent& agent, v1::Agent* message);
// Fills in the agent, but for its id and side, and the mask.
void ToProto(const AgentUpdate& update, v1::UpdateAgentRequest* request);
void ToProto(const Visit& visit, v1::Visit* message);
void ToProto(const Visit& visit, v1::Party* message);
void ToProto(const Matched& matched, double time, v1::Match* message);
void ToProto(const MarketStats& stats, v1::GetStatsResponse* message);
// A reconfiguration lacks what only the server knows; see proto/convert/config.h.
void ToProto(const Event& event, v1::Event* message);

}  // namespace matcher
