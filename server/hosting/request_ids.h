// The remembered answer to a request id.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "google/protobuf/message_lite.h"
#include "server/storage/format/expiring_queue.h"
#include "server/storage/format/wire.h"

namespace matcher::server {

// The first byte of a fingerprint. These are stored, so they never change.
enum class WriteKind : char {
  kCreateMarket = 1,
  kDeleteMarket = 2,
  kUpdateMarket = 3,
  kArrive = 4,
  kWithdraw = 5,
  kUpdateAgent = 6,
  kDeclineMatch = 7,
  kAdvanceTime = 8,
  kAcceptMatch = 9,
  kMatchAgents = 10,
  kWriteMany = 11,
};

// The hash is the same on every machine.
uint64_t HashOf(const google::protobuf::MessageLite& message);

// Tells a repeat of a request from another one with the same id.
std::string Fingerprint(WriteKind kind, const google::protobuf::MessageLite& request);

// Adds the fields of a stored::Reply.
void WriteReply(const std::string& fingerprint, const absl::Status& status,
                const google::protobuf::MessageLite& response, WireWriter& out);

// Returns the first answer again, or INVALID_ARGUMENT if the id was used for a different request.
absl::Status Repeat(const ExpiringQueue::Entry& first, const std::string& fingerprint,
                    google::protobuf::MessageLite& response);

// Unset if the reply is garbled.
std::optional<WriteKind> KindOf(const ExpiringQueue::Entry& reply);

}  // namespace matcher::server
