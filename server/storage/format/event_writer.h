// Serializes the messages that every arrival makes, straight from the library's types. Building
// them with ToProto first would take longer than deciding the arrival. Each gives the same message
// as ToProto does, and tests/server/encoding_test.cc holds it to that.
#pragma once

#include "matcher/event.h"
#include "server/storage/format/wire.h"

namespace matcher::server {

// These add the fields of a v1::Visit, a v1::Match and a v1::Event.
void WriteVisit(const Visit& visit, WireWriter& out);
void WriteMatch(const Matched& matched, double time, WireWriter& out);
void WriteEvent(const Event& event, WireWriter& out);

}  // namespace matcher::server
