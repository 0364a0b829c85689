#include "server/connect/service.h"

#include <algorithm>
#include <atomic>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/suggest.h"
#include "server/connect/calls.h"

namespace matcher::server {
namespace {

using Method = Methods::Method;

std::optional<Codec> CodecOf(const HttpExchange& exchange, const Method& method) {
  const std::string_view header = exchange.Header("Content-Type");
  std::string type(header.substr(0, header.find(';')));
  absl::StripAsciiWhitespace(&type);
  absl::AsciiStrToLower(&type);
  for (const Codec codec : {Codec::kJson, Codec::kProto}) {
    if (type == ConnectCall::ContentType(method, codec)) return codec;
  }
  return std::nullopt;
}

// The refusal of a request that is no call of the method, if it is none.
std::optional<HttpResponse> Refusal(const HttpExchange& exchange, const Method& method,
                                    std::optional<Codec> codec, const Access& access) {
  const auto refuse = [&](int http_status, const absl::Status& error) {
    method.meter.CountRefusal(error);
    HttpResponse response = ErrorResponse(error);
    response.status = http_status;
    return response;
  };
  // A browser sends Origin with every POST, even to a page's own host, and no script can stop that.
  // A page has no token, so with tokens a backend may pass the header on.
  if (!access.has_tokens() && !exchange.Header("Origin").empty()) {
    return refuse(403, absl::PermissionDeniedError("a web page may not call a server that has no "
                                                   "tokens, and this call has an Origin header"));
  }
  if (exchange.method() != "POST") {
    HttpResponse response = refuse(405, absl::UnimplementedError("a call must be a POST"));
    response.headers.emplace_back("Allow", "POST");
    return response;
  }
  if (codec) return std::nullopt;
  const char* const json = ConnectCall::ContentType(method, Codec::kJson);
  const char* const proto = ConnectCall::ContentType(method, Codec::kProto);
  HttpResponse response =
      refuse(415, Invalid("the Content-Type of ", method.name, " must be ", json, " or ", proto));
  response.headers.emplace_back("Accept-Post", absl::StrCat(json, ", ", proto));
  return response;
}

HttpResponse NoSuchMethod(const std::string& path, const Methods& methods) {
  std::vector<std::string> names;
  for (const Method& method : methods.all()) names.push_back(method.name);
  HttpResponse response = ErrorResponse(absl::UnimplementedError(absl::StrCat(
      "there is no method at ", Quote(path), "; calls go to /matcher.v1.MatcherService/METHOD",
      Suggest(path.substr(path.rfind('/') + 1, kMaxIdBytes), names))));
  response.status = 404;
  return response;
}

}  // namespace

HttpServer::Handler ConnectHandler(Dispatcher& dispatcher, std::function<bool()> ready) {
  return [&dispatcher, ready = std::move(ready), threads = std::make_shared<std::atomic<int>>(0)](
             const std::shared_ptr<HttpExchange>& exchange) {
    const std::string_view path = exchange->path();
    if (path == "/readyz" && !ready()) return exchange->Respond({503, "text/plain", "not ready\n"});
    if (path == "/healthz" || path == "/readyz")
      return exchange->Respond({200, "text/plain", "ok\n"});
    const Methods& methods = dispatcher.parts().methods;
    const auto method = std::ranges::find(methods.all(), path, &Method::path);
    if (method == methods.all().end())
      return exchange->Respond(NoSuchMethod(std::string(path), methods));
    const std::optional<Codec> codec = CodecOf(*exchange, *method);
    if (std::optional<HttpResponse> refusal =
            Refusal(*exchange, *method, codec, dispatcher.parts().access))
      return exchange->Respond(*std::move(refusal));
    ConnectCall::Parts parts{exchange, dispatcher, *method, *codec};
    const bool blocks =
        method->kind == Methods::Kind::kUnary || method->kind == Methods::Kind::kItems;
    (blocks ? NewBlockingCall(std::move(parts), *threads) : NewWatchCall(std::move(parts)))
        ->Start();
  };
}

}  // namespace matcher::server
