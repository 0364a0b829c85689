#include "server/monitoring/endpoint.h"

#include <zlib.h>

#include <array>
#include <string>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "civetweb.h"
#include "server/base/scheduler.h"
#include "server/monitoring/last_hour.h"
#include "server/monitoring/metrics.h"
#include "server/monitoring/status_page.h"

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

class HttpEndpoint final : public MetricsEndpoint {
 public:
  explicit HttpEndpoint(Sources sources)
      : sources_(std::move(sources)),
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
      return static_cast<HttpEndpoint*>(mg_get_request_info(connection)->user_data)
          ->Answer(connection);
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
    last_hour_.Add(TakeReadings(sources_), SteadyTime());
    sampler_.RunAt("", SteadyTime() + kSampleSeconds);
  }

  int Answer(mg_connection* connection) const {
    const mg_request_info& request = *mg_get_request_info(connection);
    const absl::string_view method = request.request_method;
    const absl::string_view path = request.local_uri != nullptr ? request.local_uri : "";
    if (method != "GET" && method != "HEAD")
      return Respond(connection, 405, "text/plain", "This port only shows.\n");
    if (path == "/metrics" || absl::StartsWith(path, "/metrics/"))
      return Respond(connection, 200, "text/plain", MetricsText(sources_));
    if (path != "/") return Respond(connection, 404, "text/plain", "See / and /metrics.\n");
    const StatusQuery query{Parameter(request, "market"), Parameter(request, "find"),
                            Parameter(request, "after")};
    return Respond(connection, 200, "text/html",
                   StatusPage(sources_, last_hour_, query, SteadyTime()));
  }

  const Sources sources_;
  LastHour last_hour_;
  Scheduler sampler_;
  mg_context* context_ = nullptr;
};

}  // namespace

absl::StatusOr<std::unique_ptr<MetricsEndpoint>> MetricsEndpoint::Open(const Address& address,
                                                                       Sources sources) {
  auto endpoint = std::make_unique<HttpEndpoint>(std::move(sources));
  if (!endpoint->Start(address)) return CannotListen(address);
  return endpoint;
}

}  // namespace matcher::server
