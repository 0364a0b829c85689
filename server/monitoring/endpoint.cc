#include "server/monitoring/endpoint.h"

#include <zlib.h>

#include <array>
#include <new>
#include <string>
#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "civetweb.h"
#include "server/base/scheduler.h"
#include "server/monitoring/last_hour.h"
#include "server/monitoring/metrics.h"
#include "server/monitoring/status_page.h"
#include "server/security/tokens.h"

namespace matcher::server {
namespace {

constexpr double kSampleSeconds = 2;

// False, with `text` as it was, if zlib fails.
bool Gzip(std::string& text) {
  constexpr int kGzipWindow = MAX_WBITS + 16;
  z_stream stream{};
  if (deflateInit2(&stream, Z_BEST_SPEED, Z_DEFLATED, kGzipWindow, MAX_MEM_LEVEL,
                   Z_DEFAULT_STRATEGY) != Z_OK)
    return false;
  std::string packed(deflateBound(&stream, text.size()), '\0');
  stream.next_in = reinterpret_cast<Bytef*>(text.data());
  stream.avail_in = static_cast<uInt>(text.size());
  stream.next_out = reinterpret_cast<Bytef*>(packed.data());
  stream.avail_out = static_cast<uInt>(packed.size());
  const bool whole = deflate(&stream, Z_FINISH) == Z_STREAM_END;
  packed.resize(stream.total_out);
  deflateEnd(&stream);
  if (whole) text = std::move(packed);
  return whole;
}

// Gives the status, as a handler must.
int Respond(mg_connection* connection, int status, const char* type, std::string body) {
  const char* accepted = mg_get_header(connection, "Accept-Encoding");
  const bool packed = accepted != nullptr && absl::StrContains(accepted, "gzip") && Gzip(body);
  const std::string head =
      absl::StrCat("HTTP/1.1 ", status, " ", mg_get_response_code_text(connection, status),
                   "\r\nContent-Type: ", type, "; charset=utf-8\r\nContent-Length: ", body.size(),
                   packed ? "\r\nContent-Encoding: gzip" : "",
                   status == 401 ? "\r\nWWW-Authenticate: Basic realm=\"Matcher\"" : "",
                   "\r\nAllow: GET, HEAD\r\nCache-Control: no-store\r\nX-Content-Type-Options: "
                   "nosniff\r\nConnection: close\r\n\r\n");
  mg_write(connection, head.data(), head.size());
  if (absl::string_view(mg_get_request_info(connection)->request_method) != "HEAD")
    mg_write(connection, body.data(), body.size());
  return status;
}

std::string Parameter(const mg_request_info& request, const char* name) {
  const absl::string_view query = request.query_string != nullptr ? request.query_string : "";
  std::array<char, kMaxIdBytes + 2> value{};
  const int size = mg_get_var(query.data(), query.size(), name, value.data(), value.size());
  return size > 0 ? std::string(value.data(), size) : "";
}

// A browser cannot send a bearer token, so it may send one as the password of any user.
std::string AuthorizationOf(const mg_connection* connection) {
  const char* header = mg_get_header(connection, "Authorization");
  const absl::string_view value = header != nullptr ? header : "";
  constexpr absl::string_view kBasic = "Basic ";
  std::string login;
  if (!absl::StartsWithIgnoreCase(value, kBasic) ||
      !absl::Base64Unescape(value.substr(kBasic.size()), &login))
    return std::string(value);
  return kBearer + login.substr(login.find(':') + 1);
}

class HttpEndpoint final : public MetricsEndpoint {
 public:
  HttpEndpoint(Sources sources, Admit admit)
      : sources_(std::move(sources)),
        admit_(std::move(admit)),
        sampler_(SteadyTime, 1, [this](const std::string&) { Sample(); }) {}
  ~HttpEndpoint() override {
    if (context_ != nullptr) mg_stop(context_);
    sampler_.Stop();
  }

  bool Start(const Address& address) {
    Sample();
    const std::string ports = address.ToString();
    // The timeout frees a thread from a client that has gone quiet.
    std::array<const char*, 7> options = {"listening_ports",    ports.c_str(), "num_threads", "4",
                                          "request_timeout_ms", "5000",        nullptr};
    mg_callbacks callbacks{};
    callbacks.begin_request = [](mg_connection* connection) {
      try {
        return static_cast<HttpEndpoint*>(mg_get_request_info(connection)->user_data)
            ->Answer(connection);
      } catch (const std::bad_alloc&) {
        mg_send_http_error(connection, 503, "%s", "The server is out of memory.");
        return 503;
      }
    };
    mg_init_library(0);
    context_ = mg_start(&callbacks, this, options.data());
    return context_ != nullptr;
  }

  int port() const override {
    mg_server_port first{};
    mg_get_server_ports(context_, 1, &first);
    return first.port;
  }

 private:
  void Sample() {
    try {
      sampler_.RunAt("", SteadyTime() + kSampleSeconds);
      last_hour_.Add(TakeReadings(sources_), SteadyTime());
    } catch (const std::bad_alloc&) {
      // The plots can do without one point.
    }
  }

  int Answer(mg_connection* connection) const {
    const mg_request_info& request = *mg_get_request_info(connection);
    const absl::string_view method = request.request_method;
    const absl::string_view path = request.local_uri != nullptr ? request.local_uri : "";
    if (method != "GET" && method != "HEAD")
      return Respond(connection, 405, "text/plain", "This port only shows.\n");
    if (const absl::Status admitted = admit_(AuthorizationOf(connection)); !admitted.ok()) {
      return Respond(connection, absl::IsUnauthenticated(admitted) ? 401 : 403, "text/plain",
                     absl::StrCat(admitted.message(), "\n"));
    }
    if (path == "/metrics" || absl::StartsWith(path, "/metrics/"))
      return Respond(connection, 200, "text/plain", MetricsText(sources_));
    if (path != "/") return Respond(connection, 404, "text/plain", "See / and /metrics.\n");
    const StatusQuery query{Parameter(request, "market"), Parameter(request, "find"),
                            Parameter(request, "after")};
    return Respond(connection, 200, "text/html",
                   StatusPage(sources_, last_hour_, query, SteadyTime()));
  }

  const Sources sources_;
  const Admit admit_;
  LastHour last_hour_;
  Scheduler sampler_;
  mg_context* context_ = nullptr;
};

}  // namespace

absl::StatusOr<std::unique_ptr<MetricsEndpoint>> MetricsEndpoint::Open(const Address& address,
                                                                       Sources sources,
                                                                       Admit admit) {
  auto endpoint = std::make_unique<HttpEndpoint>(std::move(sources), std::move(admit));
  if (!endpoint->Start(address)) return CannotListen(address);
  return endpoint;
}

}  // namespace matcher::server
