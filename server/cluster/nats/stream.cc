#include "server/cluster/nats/stream.h"

#include <algorithm>
#include <atomic>
#include <random>

#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/strip.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "nlohmann/json.hpp"

namespace matcher::nats {
namespace {

using Json = nlohmann::json;
using std::chrono::milliseconds;

// JetStream's err_code.
constexpr uint64_t kNoMessage = 10037;
constexpr uint64_t kNoStream = 10059;
constexpr uint64_t kWrongLastSequence = 10071;
constexpr uint64_t kNotClustered = 10074;

// Its value is the expected sequence and a token, by which a writer knows its own message.
constexpr char kWriteHeader[] = "Matcher-Write";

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
      return Json::object();
    case kNoStream:
      return absl::NotFoundError(text);
    case kWrongLastSequence:
      return absl::AbortedError("another server wrote first");
    case kNotClustered:
      return absl::FailedPreconditionError(text);
    default:
      return absl::UnavailableError(text);
  }
}

// A server that has just started may deny a stream that exists, so that is UNAVAILABLE too.
absl::StatusOr<Json> Ask(Connection& connection, const std::string& subject, const Json& request,
                         Deadline deadline) {
  return Persist(deadline, [&]() -> absl::StatusOr<Json> {
    auto reply = Parse(connection.Request(subject, {}, request.dump(), Timeout(deadline)));
    if (absl::IsNotFound(reply.status())) return absl::UnavailableError(reply.status().message());
    return reply;
  });
}

absl::StatusOr<Message> ToMessage(const absl::StatusOr<Json>& reply) {
  RETURN_IF_ERROR(reply.status());
  const Json& stored = Field(*reply, "message");
  Message message;
  message.sequence = Number(stored, "seq");
  if (!absl::Base64Unescape(Text(stored, "hdrs"), &message.headers) ||
      !absl::Base64Unescape(Text(stored, "data"), &message.body)) {
    return absl::UnavailableError("NATS: a garbled reply");
  }
  return message;
}

}  // namespace

std::string NewToken() {
  static const uint64_t kProcess = uint64_t{std::random_device()()} << 32 | std::random_device()();
  static std::atomic<uint64_t> count = 0;
  return absl::StrCat(absl::Hex(kProcess), "-", ++count);
}

std::string Stream::Api(const char* operation) const {
  return absl::StrCat("$JS.API.STREAM.", operation, ".", name_);
}

absl::Status Stream::CreateIfMissing(Kind kind, int replicas, Deadline deadline) const {
  Json config = {{"name", name_},
                 {"subjects", Json::array({prefix_ + ">"})},
                 {"storage", "file"},
                 {"num_replicas", replicas},
                 {"discard", "new"},
                 {"deny_delete", true},
                 {"duplicate_window", std::chrono::nanoseconds(std::chrono::minutes(2)).count()}};
  if (kind == Kind::kBucket) config["max_msgs_per_subject"] = 1;
  return Persist(deadline, [&] {
    absl::Status status =
        Parse(connection_->Request(Api("INFO"), {}, "", Timeout(deadline))).status();
    if (!absl::IsNotFound(status)) return status;
    return Parse(connection_->Request(Api("CREATE"), {}, config.dump(), 4 * Timeout(deadline)))
        .status();
  });
}

// A replicated stream of nats-server 2.9 checks an expected sequence other than 0 before it orders
// the message, so two racing writers can both pass. It checks message ids after. So all who expect
// the same sequence use the same id, and only the first is stored. An expected 0 is checked after,
// and may come again once a key is purged, so its id is unique.
absl::StatusOr<uint64_t> Stream::Publish(const std::string& key, uint64_t expected,
                                         std::string_view body, Deadline deadline) const {
  const std::string token = NewToken();
  const Connection::Headers headers = {
      {"Nats-Expected-Last-Subject-Sequence", absl::StrCat(expected)},
      {"Nats-Msg-Id", expected == 0 ? token : absl::StrCat(expected, ".", key)},
      {kWriteHeader, absl::StrCat(expected, " ", token)}};
  const std::string any_successor = absl::StrCat(kWriteHeader, ": ", expected, " ");
  bool in_doubt = false;
  return Persist(deadline, [&]() -> absl::StatusOr<uint64_t> {
    const absl::StatusOr<Json> ack =
        Parse(connection_->Request(prefix_ + key, headers, body, Timeout(deadline)));
    if (ack.ok() && !ack->contains("duplicate") && Number(*ack, "seq") > expected)
      return Number(*ack, "seq");
    if (!ack.ok() && !absl::IsAborted(ack.status())) {
      in_doubt = true;
      return ack.status();
    }
    if (in_doubt) {
      ASSIGN_OR_RETURN(const std::vector<Message> next, After(key, {expected}, deadline));
      if (absl::StrContains(next[0].headers, absl::StrCat(any_successor, token, "\r")))
        return next[0].sequence;
      if (!absl::StrContains(next[0].headers, any_successor))
        return absl::UnavailableError("NATS: the outcome of a write is unknown");
    }
    return absl::AbortedError("another server wrote first");
  });
}

absl::StatusOr<Message> Stream::Last(const std::string& key, Deadline deadline) const {
  return ToMessage(Ask(*connection_, Api("MSG.GET"), {{"last_by_subj", prefix_ + key}}, deadline));
}

absl::StatusOr<std::vector<Message>> Stream::After(const std::string& key,
                                                   const std::vector<uint64_t>& sequences,
                                                   Deadline deadline) const {
  const auto request = [&](size_t i) {
    return Json{{"seq", sequences[i] + 1}, {"next_by_subj", prefix_ + key}};
  };
  std::vector<std::string> replies(1);
  if (sequences.size() > 1) {
    std::vector<std::string> bodies(sequences.size());
    for (size_t i = 0; i < sequences.size(); ++i) bodies[i] = request(i).dump();
    replies = connection_->RequestAll(Api("MSG.GET"), bodies, Timeout(deadline));
  }
  std::vector<Message> messages(sequences.size());
  for (size_t i = 0; i < sequences.size(); ++i) {
    absl::StatusOr<Json> reply = Parse(std::move(replies[i]));
    if (!reply.ok()) reply = Ask(*connection_, Api("MSG.GET"), request(i), deadline);
    ASSIGN_OR_RETURN(messages[i], ToMessage(reply));
  }
  return messages;
}

absl::StatusOr<std::vector<std::string>> Stream::Keys(Deadline deadline) const {
  std::vector<std::string> keys;
  for (;;) {
    ASSIGN_OR_RETURN(const Json page,
                     Ask(*connection_, Api("INFO"),
                         {{"subjects_filter", prefix_ + ">"}, {"offset", keys.size()}}, deadline));
    const Json& subjects = Field(Field(page, "state"), "subjects");
    for (const auto& subject : subjects.items())
      keys.emplace_back(absl::StripPrefix(subject.key(), prefix_));
    if (subjects.empty() || keys.size() >= Number(page, "total")) return keys;
  }
}

absl::Status Stream::Purge(const std::string& key, uint64_t sequence, Deadline deadline) const {
  // JetStream takes a bound of 1 for no bound.
  if (sequence == 0) return absl::OkStatus();
  return Ask(*connection_, Api("PURGE"), {{"filter", prefix_ + key}, {"seq", sequence + 1}},
             deadline)
      .status();
}

}  // namespace matcher::nats
