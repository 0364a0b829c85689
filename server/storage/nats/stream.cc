#include "server/storage/nats/stream.h"

#include <chrono>
#include <thread>
#include <vector>

#include "absl/strings/escaping.h"
#include "absl/strings/strip.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "nlohmann/json.hpp"

namespace matcher::nats {
namespace {

using Clock = std::chrono::steady_clock;
using Json = nlohmann::json;

// JetStream's err_code.
constexpr uint64_t kNoMessage = 10037;
constexpr uint64_t kNoStream = 10059;

// Requests in flight at once. A reply can be 1 MiB, and NATS drops a client that is 64 MiB behind.
constexpr size_t kLanes = 32;
// An election takes NATS up to 9 s.
constexpr std::chrono::seconds kPatience(20);
// For this long, a server that has just started may deny a stream that exists.
constexpr std::chrono::seconds kDenial(2);

// The sequences above `after`, up to and including `last`.
struct Span {
  uint64_t after = 0;
  uint64_t last = 0;
};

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

absl::StatusOr<Json> Parse(const std::string& reply) {
  Json json = Json::parse(reply, nullptr, /*allow_exceptions=*/false);
  if (!json.is_object()) return absl::UnavailableError("NATS: no reply from JetStream");
  const Json& error = Field(json, "error");
  if (error.is_null()) return json;
  if (Number(error, "err_code") == kNoMessage) return Json::object();
  const std::string text = absl::StrCat("NATS: ", Text(error, "description"));
  return Number(error, "err_code") == kNoStream ? absl::NotFoundError(text)
                                                : absl::UnavailableError(text);
}

absl::StatusOr<Json> Ask(Connection& connection, const std::string& subject,
                         const std::string& request) {
  for (const Clock::time_point start = Clock::now();;
       std::this_thread::sleep_for(std::chrono::milliseconds(100))) {
    absl::StatusOr<Json> reply = Parse(connection.Request(subject, {request})[0]);
    if (reply.ok() ||
        Clock::now() - start > (absl::IsNotFound(reply.status()) ? kDenial : kPatience))
      return reply;
  }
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

absl::StatusOr<uint64_t> Stream::LastSequence() const {
  ASSIGN_OR_RETURN(const Json info, Ask(*connection_, Api("INFO"), ""));
  return Number(Field(info, "state"), "last_seq");
}

absl::StatusOr<std::map<std::string, uint64_t>> Stream::Counts(const std::string& filter) const {
  std::map<std::string, uint64_t> counts;
  for (size_t offset = 0;;) {
    const Json request = {{"subjects_filter", prefix_ + filter}, {"offset", offset}};
    ASSIGN_OR_RETURN(const Json page, Ask(*connection_, Api("INFO"), request.dump()));
    const Json& subjects = Field(Field(page, "state"), "subjects");
    for (const auto& subject : subjects.items()) {
      counts.emplace(absl::StripPrefix(subject.key(), prefix_),
                     Number(subjects, subject.key().c_str()));
    }
    offset += subjects.size();
    if (subjects.empty() || offset >= Number(page, "total")) return counts;
  }
}

// A message does not name the next, so one reader would need a round trip for each. This walks many
// spans of sequences at once, and halves one whenever a lane is free. It never asks for a subject's
// last message, which nats-server 2.9 can deny after a write over the account's limit.
absl::Status Stream::ForEach(const std::string& key,
                             absl::FunctionRef<absl::Status(const Message&)> visit) const {
  ASSIGN_OR_RETURN(const uint64_t end, LastSequence());
  ASSIGN_OR_RETURN(auto counts, Counts(key));
  uint64_t found = 0;
  for (std::vector<Span> spans = {{0, end}}; !spans.empty();) {
    std::vector<std::string> requests(spans.size());
    for (size_t i = 0; i < spans.size(); ++i)
      requests[i] = Json{{"seq", spans[i].after + 1}, {"next_by_subj", prefix_ + key}}.dump();
    const std::vector<std::string> replies = connection_->Request(Api("MSG.GET"), requests);
    std::vector<Span> rest;
    for (size_t i = 0; i < spans.size(); ++i) {
      absl::StatusOr<Json> reply = Parse(replies[i]);
      if (!reply.ok()) reply = Ask(*connection_, Api("MSG.GET"), requests[i]);
      ASSIGN_OR_RETURN(const Message message, ToMessage(reply));
      if (message.sequence <= spans[i].after || message.sequence > spans[i].last) continue;
      RETURN_IF_ERROR(visit(message));
      ++found;
      if (message.sequence < spans[i].last) rest.push_back({message.sequence, spans[i].last});
    }
    for (size_t i = 0, count = rest.size(); i < count && rest.size() < kLanes; ++i) {
      const uint64_t middle = rest[i].after + (rest[i].last - rest[i].after) / 2;
      if (middle > rest[i].after) rest.push_back({middle, std::exchange(rest[i].last, middle)});
    }
    spans = std::move(rest);
  }
  // At a message that fails its own checksum, NATS answers as it does at the end.
  if (found >= counts[key]) return absl::OkStatus();
  return absl::DataLossError(
      absl::StrCat("NATS can read only ", found, " of its ", counts[key], " messages"));
}

}  // namespace matcher::nats
