#include "server/storage/format/event_writer.h"

#include <cstdint>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "proto/convert/agents.h"
#include "proto/convert/events.h"
#include "proto/convert/times.h"
#include "server/storage/format/scratch.h"

namespace matcher::server {
namespace {

// A Timestamp and a Duration have the same fields.
void WriteSeconds(int field, SplitSeconds split, WireWriter& out) {
  using google::protobuf::Timestamp;
  out.Nest(field, [&] {
    out.Number(Timestamp::kSecondsFieldNumber, static_cast<uint64_t>(split.seconds));
    if (split.nanos != 0) out.Number(Timestamp::kNanosFieldNumber, int64_t{split.nanos});
  });
}

void WriteTime(int field, std::optional<double> time, WireWriter& out) {
  if (time && *time != kNever) WriteSeconds(field, SplitTime(*time), out);
}

void WriteText(int field, const std::string& text, WireWriter& out) {
  if (!text.empty()) out.Bytes(field, text);
}

// The fields that most agents have.
void WritePlainAgent(const Agent& agent, WireWriter& out) {
  using Message = v1::Agent;
  out.Bytes(Message::kIdFieldNumber, agent.id);
  out.Number(Message::kSideFieldNumber, ToProto(agent.side));
  if (agent.value != 0) out.Double(Message::kValueFieldNumber, agent.value);
  if (agent.location) {
    out.Nest(Message::kLocationFieldNumber, [&] {
      out.Double(v1::Location::kLatitudeFieldNumber, agent.location->latitude);
      out.Double(v1::Location::kLongitudeFieldNumber, agent.location->longitude);
    });
  }
  if (!agent.features.empty()) out.Floats(Message::kFeaturesFieldNumber, agent.features);
  if (agent.ttl) WriteSeconds(Message::kTtlFieldNumber, SplitDuration(*agent.ttl), out);
  WriteText(Message::kAgentClassFieldNumber, agent.agent_class, out);
  for (const std::string& name : agent.accepts) out.Bytes(Message::kAcceptsFieldNumber, name);
  WriteText(Message::kMetadataFieldNumber, agent.metadata, out);
  if (agent.max_distance) out.Double(Message::kMaxDistanceFieldNumber, *agent.max_distance);
}

bool IsPlain(const Visit& visit) {
  const Agent& agent = visit.agent;
  return agent.excludes.empty() && agent.scores.empty() && agent.tags.empty() &&
         agent.required_tags.empty() && agent.attributes.empty() && agent.ranges.empty() &&
         !agent.ready_time && !agent.latest_start_time && !visit.active_time &&
         visit.declined.empty() && visit.rests.empty() && visit.tried.empty() &&
         visit.timeouts == 0;
}

void WriteParty(int field, const Visit& visit, WireWriter& out) {
  using Message = v1::Party;
  out.Nest(field, [&] {
    out.Bytes(Message::kAgentIdFieldNumber, visit.agent.id);
    out.Number(Message::kSideFieldNumber, ToProto(visit.agent.side));
    out.Number(Message::kTokenFieldNumber, visit.token);
    WriteTime(Message::kArrivalTimeFieldNumber, visit.arrival_time, out);
    WriteText(Message::kMetadataFieldNumber, visit.agent.metadata, out);
    if (visit.active_time)
      WriteSeconds(Message::kActiveTimeFieldNumber, SplitTime(*visit.active_time), out);
  });
}

template <typename Message, typename... Source>
void WriteByProto(WireWriter& out, const Source&... source) {
  Scratch<Message> message;
  ToProto(source..., &*message);
  out.Join(*message);
}

// False if it has written nothing, and leaves the event to ToProto.
bool WriteKind(const Event& event, WireWriter& out) {
  using Message = v1::Event;
  const auto write_entry = [&](int field, const Visit& visit) {
    out.Nest(field,
             [&] { out.Nest(Message::Entry::kVisitFieldNumber, [&] { WriteVisit(visit, out); }); });
  };
  const auto* arrived = std::get_if<Arrived>(&event.what);
  const auto* updated = std::get_if<Updated>(&event.what);
  if (arrived != nullptr && arrived->scores.empty()) {
    write_entry(Message::kArrivedFieldNumber, *arrived->visit);
  } else if (updated != nullptr && updated->scores.empty() && !updated->scores_cleared) {
    write_entry(Message::kUpdatedFieldNumber, *updated->visit);
  } else if (const auto* matched = std::get_if<Matched>(&event.what)) {
    out.Nest(Message::kMatchedFieldNumber, [&] { WriteMatch(*matched, event.time, out); });
  } else if (const auto* expired = std::get_if<Expired>(&event.what)) {
    WriteParty(Message::kExpiredFieldNumber, *expired->visit, out);
  } else if (const auto* withdrawn = std::get_if<Withdrawn>(&event.what)) {
    WriteParty(Message::kWithdrawnFieldNumber, *withdrawn->visit, out);
  } else {
    return false;
  }
  return true;
}

}  // namespace

void WriteVisit(const Visit& visit, WireWriter& out) {
  using Message = v1::Visit;
  if (!IsPlain(visit)) return WriteByProto<Message>(out, visit);
  out.Nest(Message::kAgentFieldNumber, [&] { WritePlainAgent(visit.agent, out); });
  out.Number(Message::kTokenFieldNumber, visit.token);
  WriteTime(Message::kArrivalTimeFieldNumber, visit.arrival_time, out);
  WriteTime(Message::kDeadlineFieldNumber, visit.expiry_time(), out);
  WriteTime(Message::kObservedTimeFieldNumber, visit.observed_time, out);
}

void WriteMatch(const Matched& matched, double time, WireWriter& out) {
  using Message = v1::Match;
  if (matched.offer || matched.arm) return WriteByProto<Message>(out, matched, time);
  out.Number(Message::kIdFieldNumber, matched.match_id);
  out.Bytes(Message::kBuyerIdFieldNumber, matched.buyer->agent.id);
  out.Bytes(Message::kSellerIdFieldNumber, matched.seller->agent.id);
  out.Double(Message::kUtilityFieldNumber, matched.utility);
  WriteTime(Message::kMatchTimeFieldNumber, time, out);
  out.Number(Message::kCauseFieldNumber, ToProto(matched.cause));
  WriteParty(Message::kBuyerFieldNumber, *matched.buyer, out);
  WriteParty(Message::kSellerFieldNumber, *matched.seller, out);
  WriteTime(Message::kStartTimeFieldNumber, matched.start_time, out);
}

void WriteEvent(const Event& event, WireWriter& out) {
  if (!WriteKind(event, out)) return WriteByProto<v1::Event>(out, event);
  out.Number(v1::Event::kSequenceFieldNumber, event.sequence);
  WriteTime(v1::Event::kEventTimeFieldNumber, event.time, out);
}

}  // namespace matcher::server
