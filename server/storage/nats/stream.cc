#include "server/storage/nats/stream.h"

#include <algorithm>

#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/strip.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "nlohmann/json.hpp"

namespace matcher::nats {
namespace {

using Json = nlohmann::json;
using std::chrono::milliseconds;

// JetStream's err_code.
constexpr uint64_t kAccountFull = 10002;
constexpr uint64_t kServerFull = 10023;
constexpr uint64_t kNoMessage = 10037;
constexpr uint64_t kNoSequence = 10043;
constexpr uint64_t kNotRemoved = 10057;
constexpr uint64_t kNoStream = 10059;
constexpr uint64_t kWrongLastSequence = 10071;
constexpr uint64_t kNotClustered = 10074;
// From 2.11 on, while the write that came first is not stored yet.
constexpr uint64_t kWrongLastSequenceInFlight = 10164;

// Before it acknowledges a message, JetStream sends its headers to this and then its subject.
constexpr char kNoticePrefix[] = "matcher-stored.";

// Its removed messages cost NATS memory for as long as an older one stays.
constexpr std::chrono::nanoseconds kBucketAge = std::chrono::minutes(10);

// A request that reaches no leader gets no reply, so one attempt must not use up all the time.
milliseconds Timeout(Deadline deadline) {
  return std::clamp(std::chrono::duration_cast<milliseconds>(deadline - Clock::now()),
                    milliseconds(10), milliseconds(500));
}

// These three take a missing or mistyped field for an empty one.
const Json& Field(const Json& object, const char* name) {
  static const Json kMissing;
  const auto found = object.find(name);
  return found == object.end() ? kMissing : *found;
}
uint64_t Number(const Json& object, const char* name) {
  const Json& field = Field(object, name);
  return field.is_number_unsigned() ? field.get<uint64_t>() : 0;
}
absl::string_view Text(const Json& object, const char* name) {
  const Json& field = Field(object, name);
  return field.is_string() ? field.get_ref<const std::string&>() : absl::string_view();
}

absl::StatusOr<Json> Parse(const absl::StatusOr<std::string>& reply) {
  RETURN_IF_ERROR(reply.status());
  Json json = Json::parse(*reply, nullptr, /*allow_exceptions=*/false);
  if (!json.is_object()) return absl::UnavailableError("NATS: no reply from JetStream");
  if (!json.contains("error")) return json;
  const Json& error = Field(json, "error");
  const std::string text = absl::StrCat("NATS: ", Text(error, "description"));
  switch (Number(error, "err_code")) {
    case kNoMessage:
    case kNoSequence:
      return Json::object();
    case kNotRemoved:
      if (text.ends_with("no message found")) return Json::object();
      return absl::UnavailableError(text);
    case kNoStream:
      return absl::NotFoundError(text);
    case kWrongLastSequence:
    case kWrongLastSequenceInFlight:
      return absl::AbortedError("another server wrote first");
    case kAccountFull:
    case kServerFull:
      return absl::ResourceExhaustedError(text);
    case kNotClustered:
      return absl::FailedPreconditionError(text);
    default:
      return absl::UnavailableError(text);
  }
}

// A server that has just started may deny a stream that exists, so that is UNAVAILABLE too.
absl::StatusOr<Json> Ask(Connection& connection, const std::string& subject,
                         const std::string& request, Deadline deadline) {
  return Persist(deadline, [&]() -> absl::StatusOr<Json> {
    auto reply = Parse(connection.Request(subject, {}, request, Timeout(deadline)));
    if (absl::IsNotFound(reply.status())) return absl::UnavailableError(reply.status().message());
    return reply;
  });
}

absl::StatusOr<Message> ToMessage(const absl::StatusOr<Json>& reply) {
  RETURN_IF_ERROR(reply.status());
  const Json& stored = Field(*reply, "message");
  Message message;
  message.sequence = Number(stored, "seq");
  if (!absl::Base64Unescape(Text(stored, "data"), &message.body)) {
    return absl::UnavailableError("NATS: a garbled reply");
  }
  return message;
}

}  // namespace

std::string Stream::Api(const char* operation) const {
  return absl::StrCat("$JS.API.STREAM.", operation, ".", name_);
}

absl::Status Stream::CreateIfMissing(Kind kind, int replicas, Deadline deadline) const {
  Json config = {{"name", name_},
                 {"subjects", Json::array({prefix_ + ">"})},
                 {"storage", "file"},
                 {"num_replicas", replicas},
                 {"discard", "new"},
                 {"deny_purge", true},
                 {"allow_direct", true},
                 {"republish",
                  {{"src", prefix_ + ">"},
                   {"dest", absl::StrCat(kNoticePrefix, prefix_, ">")},
                   {"headers_only", true}}}};
  if (kind == Kind::kBucket) {
    config["max_msgs_per_subject"] = 1;
    config["max_age"] = kBucketAge.count();
  }
  return Persist(deadline, [&] {
    absl::Status status =
        Parse(connection_->Request(Api("INFO"), {}, "", Timeout(deadline))).status();
    if (!absl::IsNotFound(status)) return status;
    return Parse(connection_->Request(Api("CREATE"), {}, config.dump(), 4 * Timeout(deadline)))
        .status();
  });
}

absl::StatusOr<uint64_t> Stream::Publish(const std::string& key, uint64_t expected,
                                         std::string_view body, Deadline deadline) const {
  Connection::Headers headers;
  if (expected != 0)
    headers.emplace_back("Nats-Expected-Last-Subject-Sequence", absl::StrCat(expected));
  ASSIGN_OR_RETURN(const Json ack,
                   Parse(connection_->Request(prefix_ + key, headers, body, Timeout(deadline))));
  if (Number(ack, "seq") == 0) return absl::UnavailableError("NATS: a garbled reply");
  return Number(ack, "seq");
}

absl::StatusOr<Message> Stream::Last(const std::string& key, Deadline deadline) const {
  return ToMessage(
      Ask(*connection_, Api("MSG.GET"), Json{{"last_by_subj", prefix_ + key}}.dump(), deadline));
}

absl::StatusOr<std::vector<Message>> Stream::After(const std::string& key,
                                                   const std::vector<uint64_t>& sequences,
                                                   Deadline deadline) const {
  std::vector<std::string> requests(sequences.size());
  for (size_t i = 0; i < sequences.size(); ++i)
    requests[i] = Json{{"seq", sequences[i] + 1}, {"next_by_subj", prefix_ + key}}.dump();
  // Any replica answers these, with no encoding. The leader is asked for what it lacks.
  std::vector<Connection::Reply> replies =
      leader_only_
          ? std::vector<Connection::Reply>(requests.size())
          : connection_->RequestAll("$JS.API.DIRECT.GET." + name_, requests, Timeout(deadline));
  std::vector<Message> messages(replies.size());
  for (size_t i = 0; i < replies.size(); ++i) {
    messages[i].body = std::move(replies[i].body);
    if (absl::SimpleAtoi(replies[i].sequence, &messages[i].sequence)) continue;
    ASSIGN_OR_RETURN(messages[i],
                     ToMessage(Ask(*connection_, Api("MSG.GET"), requests[i], deadline)));
  }
  return messages;
}

absl::StatusOr<std::map<std::string, uint64_t>> Stream::Counts(Deadline deadline) const {
  std::map<std::string, uint64_t> keys;
  for (size_t offset = 0;;) {
    ASSIGN_OR_RETURN(
        const Json page,
        Ask(*connection_, Api("INFO"),
            Json{{"subjects_filter", prefix_ + ">"}, {"offset", offset}}.dump(), deadline));
    const Json& subjects = Field(Field(page, "state"), "subjects");
    for (const auto& subject : subjects.items())
      keys.emplace(absl::StripPrefix(subject.key(), prefix_),
                   Number(subjects, subject.key().c_str()));
    offset += subjects.size();
    if (subjects.empty() || offset >= Number(page, "total")) return keys;
  }
}

absl::Status Stream::Remove(const std::vector<uint64_t>& sequences, Deadline deadline) const {
  std::vector<std::string> requests(sequences.size());
  for (size_t i = 0; i < sequences.size(); ++i)
    requests[i] = Json{{"seq", sequences[i]}, {"no_erase", true}}.dump();
  const std::vector<Connection::Reply> replies =
      connection_->RequestAll(Api("MSG.DELETE"), requests, Timeout(deadline));
  for (size_t i = 0; i < replies.size(); ++i) {
    if (!Parse(replies[i].body).ok())
      RETURN_IF_ERROR(Ask(*connection_, Api("MSG.DELETE"), requests[i], deadline).status());
  }
  return absl::OkStatus();
}

absl::StatusOr<Publisher::Receipt> Publisher::Publish(uint64_t expected, std::string_view body,
                                                      Deadline deadline) {
  if (notices_ == nullptr || notices_->closed()) {
    ASSIGN_OR_RETURN(notices_, stream_.connection_->Subscribe(
                                   absl::StrCat(kNoticePrefix, stream_.prefix_, key_)));
  }
  Receipt receipt;
  ASSIGN_OR_RETURN(receipt.sequence, stream_.Publish(key_, expected, body, deadline));
  const std::string own = absl::StrCat(receipt.sequence);
  while (const auto notice = notices_->Take({"Nats-Sequence", "Nats-Last-Sequence"})) {
    if (uint64_t last = 0; (*notice)[0] == own && absl::SimpleAtoi((*notice)[1], &last)) {
      receipt.follows = last;
      break;
    }
  }
  return receipt;
}

}  // namespace matcher::nats
