#include "server/storage/format/event_encoding.h"

#include <algorithm>
#include <bit>
#include <memory>
#include <optional>
#include <utility>
#include <variant>

#include "matcher/base/status_macros.h"
#include "proto/convert/agents.h"
#include "proto/convert/events.h"
#include "server/storage/format/event_writer.h"

namespace matcher::server {
namespace {

void WriteTimes(int field, const Visit& visit, WireWriter& out) {
  using Times = stored::VisitTimes;
  const auto write = [&](int number, std::optional<double> time) {
    if (time) out.Double(number, *time);
  };
  out.Nest(field, [&] {
    write(Times::kArrivalTimeFieldNumber, visit.arrival_time);
    write(Times::kDeadlineFieldNumber, visit.deadline);
    for (const Rest& rest : visit.rests) write(Times::kRestEndsFieldNumber, rest.until);
    write(Times::kObservedTimeFieldNumber, visit.observed_time);
    write(Times::kActiveTimeFieldNumber, visit.active_time);
    write(Times::kReadyTimeFieldNumber, visit.agent.ready_time);
    write(Times::kLatestStartTimeFieldNumber, visit.agent.latest_start_time);
  });
}

void TakeTimes(const stored::VisitTimes& times, Visit& visit) {
  visit.arrival_time = times.arrival_time();
  visit.deadline = times.deadline();
  for (int i = 0; i < std::min(times.rest_ends_size(), static_cast<int>(visit.rests.size())); ++i)
    visit.rests[i].until = times.rest_ends(i);
  if (times.has_observed_time()) visit.observed_time = times.observed_time();
  if (times.has_active_time()) visit.active_time = times.active_time();
  if (times.has_ready_time()) visit.agent.ready_time = times.ready_time();
  if (times.has_latest_start_time()) visit.agent.latest_start_time = times.latest_start_time();
}

// The full visit that an arrival or an update carries. Null for other events.
template <typename AnyEvent>
auto* EnteringVisit(AnyEvent& event) {
  auto* arrived = std::get_if<Arrived>(&event.what);
  auto* updated = std::get_if<Updated>(&event.what);
  return arrived != nullptr ? &arrived->visit : updated != nullptr ? &updated->visit : nullptr;
}

}  // namespace

void WriteStored(int field, const PackedVisit& packed, WireWriter& out) {
  const VisitPtr visit = packed.Unpack();
  out.Nest(field, [&] {
    out.Nest(stored::StoredVisit::kVisitFieldNumber, [&] { WriteVisit(*visit, out); });
    WriteTimes(stored::StoredVisit::kTimesFieldNumber, *visit, out);
  });
}

absl::StatusOr<PackedVisit> FromStored(const stored::StoredVisit& message) {
  Visit visit;
  RETURN_IF_ERROR(ReadInto(message.visit(), visit));
  TakeTimes(message.times(), visit);
  return PackedVisit(visit);
}

void WriteExactTimes(const Event& event, WireWriter& out) {
  using Message = stored::StoredEvent;
  out.Double(Message::kTimeFieldNumber, event.time);
  if (const auto* retuned = std::get_if<Retuned>(&event.what))
    out.Bytes(Message::kForecastFieldNumber, retuned->forecast);
  if (const auto* matched = std::get_if<Matched>(&event.what);
      matched && matched->start_time != event.time)
    out.Double(Message::kStartTimeFieldNumber, matched->start_time);
  if (const auto* declined = std::get_if<Declined>(&event.what)) {
    if (declined->retry_time != kNever)
      out.Double(Message::kRetryTimeFieldNumber, declined->retry_time);
    if (declined->ttl) out.Double(Message::kTtlFieldNumber, *declined->ttl);
  }
  if (const VisitPtr* visit = EnteringVisit(event))
    WriteTimes(Message::kVisitTimesFieldNumber, **visit, out);
}

absl::StatusOr<Event> FromStored(const stored::StoredEvent& message) {
  ASSIGN_OR_RETURN(Event event, FromProto(message.event()));
  event.time = message.time();
  if (auto* retuned = std::get_if<Retuned>(&event.what)) retuned->forecast = message.forecast();
  if (auto* matched = std::get_if<Matched>(&event.what))
    matched->start_time = message.has_start_time() ? message.start_time() : event.time;
  if (auto* declined = std::get_if<Declined>(&event.what)) {
    if (message.has_retry_time()) declined->retry_time = message.retry_time();
    if (message.has_ttl()) declined->ttl = message.ttl();
  }
  // The visit was just created and is not shared yet, so it is safe to modify.
  if (VisitPtr* visit = EnteringVisit(event))
    TakeTimes(message.visit_times(), const_cast<Visit&>(**visit));
  return event;
}

void FillStartTime(v1::Event& event) {
  if (event.has_matched() && !event.matched().has_start_time())
    *event.mutable_matched()->mutable_start_time() = event.event_time();
}

ExpiringQueue::Draft FromStored(const stored::Memo& message) {
  return {message.key(), message.token(), message.value(), message.wall_time()};
}

void WriteMemo(int field, const ExpiringQueue::Draft& entry, WireWriter& out) {
  out.Nest(field, [&] {
    out.Bytes(stored::Memo::kKeyFieldNumber, entry.key);
    out.Bytes(stored::Memo::kValueFieldNumber, entry.value);
    out.Double(stored::Memo::kWallTimeFieldNumber, entry.wall_time);
    if (entry.token != 0) out.Number(stored::Memo::kTokenFieldNumber, entry.token);
  });
}

absl::StatusOr<ExpiringQueue::Draft> DecodeMemo(std::string_view bytes) {
  ExpiringQueue::Draft entry;
  RETURN_IF_ERROR(ForEachField(bytes, [&](const WireField& field) {
    if (field.Is(stored::Memo::kKeyFieldNumber, WireField::kBytes)) entry.key = field.bytes;
    if (field.Is(stored::Memo::kValueFieldNumber, WireField::kBytes)) entry.value = field.bytes;
    if (field.Is(stored::Memo::kWallTimeFieldNumber, WireField::kFixed64))
      entry.wall_time = std::bit_cast<double>(field.bits);
    if (field.Is(stored::Memo::kTokenFieldNumber, WireField::kNumber)) entry.token = field.bits;
    return absl::OkStatus();
  }));
  return entry;
}

}  // namespace matcher::server
