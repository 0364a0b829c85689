#include "server/connect/wire.h"

#include <array>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "google/protobuf/util/json_util.h"
#include "google/protobuf/util/type_resolver.h"
#include "google/protobuf/util/type_resolver_util.h"
#include "matcher/base/errors.h"
#include "nlohmann/json.hpp"
#include "server/connect/json_request.h"

namespace matcher::server {
namespace {

namespace pb = google::protobuf;

constexpr char kTypePrefix[] = "type.googleapis.com";
constexpr char kCompressed = 1;
constexpr char kEndOfStream = 2;

pb::util::TypeResolver* Resolver() {
  static auto* const resolver =
      pb::util::NewTypeResolverForDescriptorPool(kTypePrefix, pb::DescriptorPool::generated_pool());
  return resolver;
}

std::string UrlOf(const pb::Message& type) {
  return absl::StrCat(kTypePrefix, "/", type.GetDescriptor()->full_name());
}

std::string ToText(const nlohmann::json& json) {
  return json.dump(-1, ' ', /*ensure_ascii=*/false, nlohmann::json::error_handler_t::replace);
}

nlohmann::json ErrorJson(const absl::Status& error) {
  return {{"code", absl::IsCancelled(error)
                       ? "canceled"
                       : absl::AsciiStrToLower(absl::StatusCodeToString(error.code()))},
          {"message", std::string(error.message())}};
}

}  // namespace

absl::StatusOr<std::string> Decode(Codec codec, const pb::Message& type, std::string body) {
  if (codec == Codec::kProto || body.empty()) return body;
  return BinaryFromJson(body, *type.GetDescriptor());
}

absl::StatusOr<std::string> Encode(Codec codec, const pb::Message& type, std::string binary) {
  if (codec == Codec::kProto) return binary;
  std::string json;
  if (pb::util::BinaryToJsonString(Resolver(), UrlOf(type), binary, &json).ok()) return json;
  return absl::InternalError("the answer has no JSON form");
}

HttpResponse ErrorResponse(const absl::Status& error) {
  constexpr std::array kHttpStatuses = {200, 499, 500, 400, 504, 404, 409, 403, 429,
                                        400, 409, 400, 501, 500, 503, 500, 401};  // By code.
  HttpResponse response{kHttpStatuses.at(static_cast<size_t>(error.code())), "application/json",
                        ToText(ErrorJson(error))};
  if (absl::IsUnauthenticated(error)) response.headers.emplace_back("WWW-Authenticate", "Bearer");
  return response;
}

std::string EnvelopeHeader(size_t size) {
  std::string header(kEnvelopeBytes, '\0');
  for (size_t place = kEnvelopeBytes - 1; place > 0; --place, size >>= 8)
    header[place] = static_cast<char>(size);
  return header;
}

std::string EndOfStream(const absl::Status& status) {
  const std::string json = status.ok() ? "{}" : ToText({{"error", ErrorJson(status)}});
  std::string envelope = EnvelopeHeader(json.size()) + json;
  envelope.front() = kEndOfStream;
  return envelope;
}

absl::StatusOr<Envelope> TakeEnvelope(std::string_view& stream) {
  size_t size = 0;
  for (size_t place = 1; place < kEnvelopeBytes && place < stream.size(); ++place)
    size = size << 8 | static_cast<unsigned char>(stream[place]);
  if (stream.size() < kEnvelopeBytes + size || (stream.front() & ~kCompressed) != 0) {
    return Invalid(
        "each request of a stream needs an envelope: a zero byte, four bytes of length, and then "
        "that many bytes");
  }
  const Envelope envelope{stream.substr(kEnvelopeBytes, size), stream.front() == kCompressed};
  stream.remove_prefix(kEnvelopeBytes + size);
  return envelope;
}

}  // namespace matcher::server
