#include "server/monitoring/endpoint.h"

#include <zlib.h>

#include <new>
#include <string>
#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "server/base/scheduler.h"
#include "server/http/http_server.h"
#include "server/monitoring/last_hour.h"
#include "server/monitoring/metrics.h"
#include "server/monitoring/status_page.h"
#include "server/security/tokens.h"

namespace matcher::server {
namespace {

constexpr double kSampleSeconds = 2;
// Few, so that this port cannot take the file descriptors that the API needs.
constexpr size_t kMaxConnections = 128;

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

void Respond(HttpExchange& exchange, int status, const char* type, std::string body) {
  HttpResponse response{status,
                        absl::StrCat(type, "; charset=utf-8"),
                        std::move(body),
                        {{"Allow", "GET, HEAD"},
                         {"Cache-Control", "no-store"},
                         {"X-Content-Type-Options", "nosniff"}}};
  if (exchange.Header("Accept-Encoding").find("gzip") != std::string_view::npos &&
      Gzip(response.body))
    response.headers.emplace_back("Content-Encoding", "gzip");
  if (status == 401) response.headers.emplace_back("WWW-Authenticate", "Basic realm=\"Matcher\"");
  exchange.Respond(std::move(response));
}

// A browser cannot send a bearer token, so it may send one as the password of any user.
std::string AuthorizationOf(const HttpExchange& exchange) {
  std::string value(exchange.Header("Authorization"));
  constexpr absl::string_view kBasic = "Basic ";
  std::string login;
  if (!absl::StartsWithIgnoreCase(value, kBasic) ||
      !absl::Base64Unescape(value.substr(kBasic.size()), &login))
    return value;
  return kBearer + login.substr(login.find(':') + 1);
}

class HttpEndpoint final : public MetricsEndpoint {
 public:
  HttpEndpoint(Sources sources, Admit admit)
      : sources_(std::move(sources)),
        admit_(std::move(admit)),
        sampler_(SteadyTime, 1, [this](const std::string&) { Sample(); }) {}
  ~HttpEndpoint() override {
    server_.reset();
    sampler_.Stop();
  }

  absl::Status Start(const Address& address) {
    Sample();
    const HttpServer::Options options{.max_connections = kMaxConnections,
                                      .local_hosts_only = address.loopback() && !sources_.guarded};
    auto server = HttpServer::Start(address, options, [this](const auto& exchange) {
      try {
        Answer(*exchange);
      } catch (const std::bad_alloc&) {
        exchange->Respond({503, "text/plain", "The server is out of memory.\n"});
      }
    });
    if (!server.ok()) return server.status();
    server_ = *std::move(server);
    return absl::OkStatus();
  }

  int port() const override { return server_->port(); }

 private:
  void Sample() {
    try {
      sampler_.RunAt("", SteadyTime() + kSampleSeconds);
      last_hour_.Add(TakeReadings(sources_), SteadyTime());
    } catch (const std::bad_alloc&) {
      // The plots can do without one point.
    }
  }

  void Answer(HttpExchange& exchange) const {
    const std::string_view method = exchange.method();
    const std::string_view path = exchange.path();
    if (method != "GET" && method != "HEAD")
      return Respond(exchange, 405, "text/plain", "This port only shows.\n");
    if (const absl::Status admitted = admit_(AuthorizationOf(exchange)); !admitted.ok()) {
      return Respond(exchange, absl::IsUnauthenticated(admitted) ? 401 : 403, "text/plain",
                     absl::StrCat(admitted.message(), "\n"));
    }
    if (path == "/metrics" || path.starts_with("/metrics/"))
      return Respond(exchange, 200, "text/plain", MetricsText(sources_));
    if (path != "/") return Respond(exchange, 404, "text/plain", "See / and /metrics.\n");
    const StatusQuery query{exchange.Parameter("market"), exchange.Parameter("find"),
                            exchange.Parameter("after")};
    Respond(exchange, 200, "text/html", StatusPage(sources_, last_hour_, query, SteadyTime()));
  }

  const Sources sources_;
  const Admit admit_;
  LastHour last_hour_;
  Scheduler sampler_;
  std::unique_ptr<HttpServer> server_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<MetricsEndpoint>> MetricsEndpoint::Open(const Address& address,
                                                                       Sources sources,
                                                                       Admit admit) {
  auto endpoint = std::make_unique<HttpEndpoint>(std::move(sources), std::move(admit));
  if (absl::Status started = endpoint->Start(address); !started.ok()) return started;
  return endpoint;
}

}  // namespace matcher::server
