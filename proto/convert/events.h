// Converts between the protobuf messages about events and the library's types.
#pragma once

#include "absl/status/statusor.h"
#include "matcher/event.h"
#include "matcher/v1/matcher.pb.h"

namespace matcher {

// A visit that the message gives as a Party has only a Party's fields, which is enough for
// Market::Apply. UNIMPLEMENTED for a kind of event that this version does not know.
absl::StatusOr<Event> FromProto(const v1::Event& message);
absl::StatusOr<MatchCause> FromProto(v1::MatchCause cause);

v1::MatchCause ToProto(MatchCause cause);
void ToProto(const Visit& visit, v1::Party* message);
void ToProto(const Matched& matched, double time, v1::Match* message);
// A reconfiguration lacks what only the server knows; see proto/convert/config.h.
void ToProto(const Event& event, v1::Event* message);

}  // namespace matcher
