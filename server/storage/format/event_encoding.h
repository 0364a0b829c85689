// Events, visits and remembered entries, to and from the messages that the journal keeps.
#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "matcher/event.h"
#include "matcher/packed_visit.h"
#include "server/storage/format/expiring_queue.h"
#include "server/storage/format/record_frames.h"
#include "server/storage/format/wire.h"

namespace matcher::server {

// Adds a StoredVisit as this field.
void WriteStored(int field, const PackedVisit& packed, WireWriter& out);
// Adds the fields of a StoredEvent other than its `event`.
void WriteExactTimes(const Event& event, WireWriter& out);
absl::StatusOr<PackedVisit> FromStored(const stored::StoredVisit& message);
absl::StatusOr<Event> FromStored(const stored::StoredEvent& message);
// Journal formats 1 and 2 have no start times, since every match started at once.
void FillStartTime(v1::Event& event);
// The result points into `message`.
ExpiringQueue::Draft FromStored(const stored::Memo& message);

// A snapshot can hold millions of Memos, so these two functions write and read the wire format
// directly, without building a message.
void WriteMemo(int field, const ExpiringQueue::Draft& entry, WireWriter& out);
absl::StatusOr<ExpiringQueue::Draft> DecodeMemo(std::string_view bytes);

}  // namespace matcher::server
