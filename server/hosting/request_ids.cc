#include "server/hosting/request_ids.h"

#include "google/protobuf/io/coded_stream.h"
#include "google/protobuf/io/zero_copy_stream_impl_lite.h"
#include "matcher/base/errors.h"
#include "matcher/base/stable_hash.h"
#include "server/storage/format/record_frames.h"

namespace matcher::server {
namespace {

using google::protobuf::MessageLite;

bool Parse(const ExpiringQueue::Entry& entry, stored::Reply& reply) {
  return reply.ParseFromArray(entry.value().data(), static_cast<int>(entry.value().size()));
}

}  // namespace

uint64_t HashOf(const MessageLite& message) {
  std::string bytes(message.ByteSizeLong(), '\0');
  {
    google::protobuf::io::ArrayOutputStream array(bytes.data(), static_cast<int>(bytes.size()));
    google::protobuf::io::CodedOutputStream coded(&array);
    coded.SetSerializationDeterministic(true);
    message.SerializeWithCachedSizes(&coded);
  }
  return StableHash(bytes);
}

// The kind, then the hash of the request.
std::string Fingerprint(WriteKind kind, const MessageLite& request) {
  const uint64_t hash = HashOf(request);
  std::string fingerprint(1, static_cast<char>(kind));
  for (int shift = 0; shift < 64; shift += 8)
    fingerprint.push_back(static_cast<char>(hash >> shift));
  return fingerprint;
}

void WriteReply(const std::string& fingerprint, const absl::Status& status,
                const MessageLite& response, WireWriter& out) {
  out.Bytes(stored::Reply::kFingerprintFieldNumber, fingerprint);
  if (status.ok()) return out.Message(stored::Reply::kBodyFieldNumber, response);
  out.Number(stored::Reply::kCodeFieldNumber, static_cast<uint64_t>(status.code()));
  out.Bytes(stored::Reply::kBodyFieldNumber, std::string(status.message()));
}

absl::Status Repeat(const ExpiringQueue::Entry& first, const std::string& fingerprint,
                    MessageLite& response) {
  const std::string id = Quote({first.key().data(), first.key().size()});
  const auto garbled = [&] {
    return absl::DataLossError(absl::StrCat("the answer to request_id ", id, " is garbled"));
  };
  stored::Reply reply;
  if (!Parse(first, reply)) return garbled();
  if (reply.fingerprint() != fingerprint)
    return Invalid("request_id ", id, " was already used for a different request");
  if (reply.code() != 0) return {static_cast<absl::StatusCode>(reply.code()), reply.body()};
  return response.ParseFromString(reply.body()) ? absl::OkStatus() : garbled();
}

std::optional<WriteKind> KindOf(const ExpiringQueue::Entry& reply) {
  stored::Reply parsed;
  if (!Parse(reply, parsed) || parsed.fingerprint().empty()) return std::nullopt;
  return static_cast<WriteKind>(parsed.fingerprint()[0]);
}

}  // namespace matcher::server
