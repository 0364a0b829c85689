#include "server/server.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cstdio>
#include <functional>
#include <mutex>
#include <optional>
#include <set>
#include <utility>

#include "grpcpp/health_check_service_interface.h"
#include "grpcpp/impl/server_builder_option.h"
#include "grpcpp/impl/server_builder_plugin.h"
#include "grpcpp/impl/server_initializer.h"
#include "grpcpp/resource_quota.h"
#include "grpcpp/security/server_credentials.h"
#include "grpcpp/server.h"
#include "grpcpp/server_builder.h"
#include "matcher/base/checks.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/cluster/node.h"
#include "server/connect/service.h"
#include "server/hosting/markets.h"
#include "server/monitoring/endpoint.h"
#include "server/rpc/calls.h"
#include "server/rpc/grpc_service.h"
#include "server/rpc/methods.h"
#include "server/rpc/watch_feeder.h"
#include "server/storage/memory/memory_journal.h"
#include "server/transport/acceptor.h"
#include "server/transport/reflection.h"
#include "server/transport/tls_credentials.h"

namespace matcher {
namespace {

constexpr char kServiceName[] = "matcher.v1.MatcherService";
// gRPC starts and ends threads to stay within these; its default of 2 makes it do so on most calls.
constexpr int kMaxPollers = 16;
// Whenever none of these is idle, the threads for callbacks take over the polling, and keep it for
// up to a second. Each call then has to change threads.
constexpr int kMinPollers = 3;
static_assert(kMinPollers < kMinThreads);
constexpr double kMaxDrainSeconds = 24 * 3600;
constexpr int kKeepaliveMilliseconds = 60'000;
constexpr int kShortestPingMilliseconds = 5'000;

absl::Status CheckOptions(const ServerOptions& options) {
  RETURN_IF_ERROR(CheckNotNegative("drain_seconds", options.drain_seconds));
  RETURN_IF_ERROR(CheckNotNegative("retention.seconds", options.hosting.retention.seconds));
  if (options.drain_seconds > kMaxDrainSeconds) return Invalid("the drain time is at most a day");
  if (options.hosting.limits.threads < kMinThreads)
    return Invalid("limits.threads must be at least ", kMinThreads);
  const Tls& tls = options.security.tls;
  if (tls.certificate.empty() != tls.key.empty() || (tls.key.empty() && !tls.authorities.empty()))
    return Invalid("security.tls needs both a certificate and a key");
  std::set<std::string> names;
  for (const v1::MarketConfig& config : options.markets) {
    const std::string& name = server::MarketName(config.name());
    if (!names.insert(name).second) return Invalid("two configs name the market ", Quote(name));
  }
  return absl::OkStatus();
}

absl::Status CheckAdvertised(const ClusterOptions& options, const Address& listen) {
  if (options.leases == nullptr) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Address address, options.advertise.empty()
                                              ? listen
                                              : Address::Parse("advertise", options.advertise));
  if (address.host == "0.0.0.0" || address.host == "[::]" ||
      address.host.find_first_of(" \t\r\n") != std::string::npos ||
      (!options.advertise.empty() && address.port == 0)) {
    return Invalid("the other servers cannot reach ", Quote(address.ToString()),
                   "; give this one's address with --advertise");
  }
  return absl::OkStatus();
}

Tls PeerTls(Tls own, const std::string& peer_authorities) {
  if (!peer_authorities.empty()) own.authorities = peer_authorities;
  return own;
}

void PrintRefusal(const std::string& line) { std::fprintf(stderr, "refused: %s\n", line.c_str()); }

// Null for a single server.
std::unique_ptr<cluster::Node> NodeFor(const ServerOptions& options) {
  if (options.cluster.leases == nullptr) return nullptr;
  return std::make_unique<cluster::Node>(
      options.cluster.leases, PeerTls(options.security.tls, options.cluster.peer_authorities),
      options.hosting.limits);
}

// Calls and watches may take these parts of the memory budget. The rest is for the markets.
struct MemoryShares {
  explicit MemoryShares(size_t budget)
      : transport(std::clamp(budget / 8, 3 * server::kMaxRequestBytes, size_t{512} << 20)),
        requests(std::min(budget / 8, size_t{1} << 30)),
        pages(std::clamp(budget / 16, size_t{8} << 20, size_t{128} << 20)),
        watchers(std::max(budget / 8 / (size_t{24} << 10), size_t{1})) {}

  // Bytes that gRPC has read, and nobody has parsed yet. Its buffers for one request can take over
  // twice the size.
  size_t transport;
  size_t requests;
  size_t pages;
  size_t watchers;  // A count. gRPC takes about 24 KiB for each.
};

// Unset if the API takes no tokens.
std::optional<Tokens> ApiTokens(const SecurityOptions& security) {
  if (security.tokens && security.tokens->only_for_metrics() && !security.tls.authorities.empty())
    return std::nullopt;
  return security.tokens;
}

// A builder that sees a callback method, such as WatchEvents, stops the synchronous threads from
// polling, so that every call has to change threads. It does not look at what a plugin registers.
class ServicePlugin final : public grpc::ServerBuilderPlugin {
 public:
  explicit ServicePlugin(grpc::Service& service) : service_(service) {}

  std::string name() override { return "matcher_service"; }
  bool has_sync_methods() const override { return true; }
  void InitServer(grpc::ServerInitializer* server) override {
    server->RegisterService({&service_, [](grpc::Service*) {}});
  }
  void Finish(grpc::ServerInitializer*) override {}
  void ChangeArguments(const std::string&, void*) override {}

 private:
  grpc::Service& service_;
};

class WithService final : public grpc::ServerBuilderOption {
 public:
  explicit WithService(grpc::Service& service) : service_(service) {}

  void UpdateArguments(grpc::ChannelArguments*) override {}
  void UpdatePlugins(std::vector<std::unique_ptr<grpc::ServerBuilderPlugin>>* plugins) override {
    plugins->push_back(std::make_unique<ServicePlugin>(service_));
  }

 private:
  grpc::Service& service_;
};

void SetUp(const ServerOptions& options, grpc::Service& service, grpc::ServerBuilder& builder) {
  // Pings find clients that have vanished, and let them find a server that has.
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, kKeepaliveMilliseconds);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 1);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MIN_RECV_PING_INTERVAL_WITHOUT_DATA_MS,
                             kShortestPingMilliseconds);
  // gRPC would unpack a message whatever its size, so the services do that themselves.
  builder.AddChannelArgument(GRPC_ARG_ENABLE_PER_MESSAGE_DECOMPRESSION, 0);
  builder.SetMaxReceiveMessageSize(server::kMaxRequestBytes);
  builder.SetResourceQuota(
      grpc::ResourceQuota()
          .SetMaxThreads(options.hosting.limits.threads)
          .Resize(MemoryShares(options.hosting.limits.memory_bytes).transport));
  builder.SetSyncServerOption(grpc::ServerBuilder::MIN_POLLERS, kMinPollers);
  builder.SetSyncServerOption(grpc::ServerBuilder::MAX_POLLERS, kMaxPollers);
  builder.SetOption(std::make_unique<WithService>(service));
}

}  // namespace

// Each member uses those above it.
struct Server::Parts {
  explicit Parts(const ServerOptions& options)
      : drain_time(options.drain_seconds),
        journal(options.journal != nullptr ? options.journal : NewMemoryJournal()),
        api_access(ApiTokens(options.security), options.security.tls.authorities),
        metrics_access(options.security.tokens),
        backlog(MemoryShares(options.hosting.limits.memory_bytes).pages),
        feeder(options.hosting.limits, backlog),
        node(NodeFor(options)),
        markets(*journal, options.hosting,
                [this](const std::string& name) { return node->Owns(name); }),
        requests(MemoryShares(options.hosting.limits.memory_bytes).requests, markets.memory()),
        refusals(options.hosting.clock, options.log_refusal ? options.log_refusal : PrintRefusal),
        methods(markets, node.get(), feeder.resume_points(), api_access, refusals),
        dispatcher({methods, markets, feeder, backlog, requests, api_access, node.get()}),
        service(server::NewGrpcService(dispatcher)),
        security(options.security),
        tls(options.security.tls) {}

  server::Sources Sources() {
    server::Sources sources{markets, methods.meters(), serving,
                            security.tokens || !security.tls.authorities.empty()};
    if (node == nullptr) return sources;
    sources.address = [this] { return joined ? node->address() : ""; };
    sources.elsewhere = [this] {
      std::vector<server::Placement> placements;
      for (auto& [market, owner] : node->ownership().Elsewhere())
        placements.push_back({std::move(market), std::move(owner)});
      return placements;
    };
    return sources;
  }

  // If the API authenticates its callers, the metrics port must too, or it would leak the same
  // data.
  absl::Status AdmitToMetrics(absl::string_view authorization) const {
    if (security.tokens || security.tls.authorities.empty())
      return metrics_access.Check(authorization, Role::kMetrics);
    return absl::PermissionDeniedError(
        "the API asks for a client certificate, which this port cannot check; give the server "
        "--tokens with a line \"metrics TOKEN\", and send that token");
  }

  absl::Status Listen(const ServerOptions& options, const Address& where) {
    static std::once_flag health;
    std::call_once(health, [] { grpc::EnableDefaultHealthCheckService(true); });
    ASSIGN_OR_RETURN(acceptor, server::Acceptor::Listen(where));
    grpc::ServerBuilder builder;
    connections = builder.experimental().AddExternalConnectionAcceptor(
        grpc::ServerBuilder::experimental_type::ExternalConnectionType::FROM_FD, tls.ForGrpc());
    SetUp(options, *service, builder);
    reflection = server::NewReflection(*v1::Agent::descriptor()->file()->service(0), api_access,
                                       options.hosting.limits.threads / 8);
    builder.SetOption(std::make_unique<WithService>(*reflection));
    grpc = builder.BuildAndStart();
    if (grpc == nullptr) return CannotListen(where);
    acceptor->Start(
        [this](int listener, int connection) {
          grpc::experimental::ExternalConnectionAcceptor::NewConnectionParameters parameters;
          parameters.listener_fd = listener;
          parameters.fd = connection;
          connections->HandleNewConnection(&parameters);
        },
        options.hosting.warn);
    return absl::OkStatus();
  }

  absl::Status ListenForHttp(const ServerOptions& options, Address where) {
    // Beside the calls, some threads must be free to read and write.
    constexpr int kSpareThreads = 4;
    constexpr size_t kIdleConnections = 1024;
    const ServerLimits& limits = options.hosting.limits;
    const bool open_to_all = !api_access.has_tokens() && security.tls.authorities.empty();
    const auto ready = [this] { return serving && (node == nullptr || joined); };
    ASSIGN_OR_RETURN(
        http, server::HttpServer::Start(
                  where,
                  {.tls = security.tls,
                   .max_threads = limits.threads + kSpareThreads,
                   .max_connections =
                       limits.watchers + static_cast<size_t>(limits.threads) + kIdleConnections,
                   .local_hosts_only = where.loopback() && open_to_all,
                   .warn = options.hosting.warn},
                  server::ConnectHandler(dispatcher, ready)));
    where.port = http->port();
    http_address = where.ToString();
    return absl::OkStatus();
  }

  std::chrono::duration<double> drain_time;
  std::shared_ptr<Journal> journal;
  server::Access api_access;
  server::Access metrics_access;
  server::Backlog backlog;
  server::WatchFeeder feeder;
  std::unique_ptr<cluster::Node> node;  // It uses the markets too, but only until Shutdown.
  server::Markets markets;
  server::RequestBudget requests;
  server::RefusalLog refusals;
  server::Methods methods;
  server::Dispatcher dispatcher;
  std::unique_ptr<grpc::Service> service;
  const SecurityOptions security;  // As at the start.
  server::TlsCredentials tls;
  std::unique_ptr<grpc::Service> reflection;
  std::atomic<bool> serving = false;
  std::atomic<bool> joined = false;
  std::unique_ptr<server::MetricsEndpoint> metrics;
  std::unique_ptr<grpc::Server> grpc;
  std::unique_ptr<grpc::experimental::ExternalConnectionAcceptor> connections;
  std::unique_ptr<server::Acceptor> acceptor;
  std::unique_ptr<server::HttpServer> http;
  std::string address;
  std::string http_address;
  std::string metrics_address;
  std::once_flag shutdown;
};

absl::StatusOr<std::unique_ptr<Server>> Server::Start(ServerOptions options) {
  ASSIGN_OR_RETURN(Address address, Address::Parse("listen", options.listen));
  RETURN_IF_ERROR(CheckApiExposure(address, options.security));
  Address http;
  if (!options.http.empty()) {
    ASSIGN_OR_RETURN(http, Address::Parse("http", options.http));
    RETURN_IF_ERROR(CheckApiExposure(http, options.security));
  }
  Address metrics;
  if (!options.metrics.empty()) {
    ASSIGN_OR_RETURN(metrics, Address::Parse("metrics", options.metrics));
    RETURN_IF_ERROR(CheckMetricsExposure(metrics, options.security));
  }
  RETURN_IF_ERROR(CheckOptions(options));
  RETURN_IF_ERROR(CheckAdvertised(options.cluster, address));
  ServerLimits& limits = options.hosting.limits;
  limits.watchers = std::min(limits.watchers, MemoryShares(limits.memory_bytes).watchers);
  auto parts = std::make_unique<Parts>(options);
  if (parts->node == nullptr) RETURN_IF_ERROR(parts->markets.Load());
  for (const v1::MarketConfig& config : options.markets) {
    const std::string market = absl::StrCat("market ", Quote(server::MarketName(config.name())));
    const absl::StatusOr<bool> taken = server::EnsureMarket(parts->markets, config);
    RETURN_IF_ERROR(At(market, taken.status()));
    if (*taken) continue;
    options.hosting.warn(absl::AlreadyExistsError(
        absl::StrCat(market,
                     " keeps its present config, as its file has not changed since the server last "
                     "took it; `matcher apply` goes back to the file")));
  }
  if (!options.metrics.empty()) {
    const auto admit = std::bind_front(&Parts::AdmitToMetrics, parts.get());
    ASSIGN_OR_RETURN(parts->metrics,
                     server::MetricsEndpoint::Open(metrics, parts->Sources(), admit));
    metrics.port = parts->metrics->port();
    parts->metrics_address = metrics.ToString();
  }
  RETURN_IF_ERROR(parts->Listen(options, address));
  address.port = parts->acceptor->port();
  parts->address = address.ToString();
  parts->markets.WatchHealth(
      [health = parts->grpc->GetHealthCheckService(), &serving = parts->serving](bool healthy) {
        serving = healthy;
        health->SetServingStatus("", healthy);
        health->SetServingStatus(kServiceName, healthy);
      });
  Parts& running = *parts;
  std::unique_ptr<Server> server(new Server(std::move(parts)));
  if (!options.http.empty()) RETURN_IF_ERROR(running.ListenForHttp(options, http));
  if (running.node != nullptr) {
    const std::string& advertise = options.cluster.advertise;
    RETURN_IF_ERROR(running.node->Join(
        advertise.empty() ? running.address : advertise, running.markets,
        [&running](const absl::Status& reason) { running.feeder.EndAll(reason); }));
    running.joined = true;
  }
  return server;
}

Server::Server(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {}

Server::~Server() { Shutdown(); }

const std::string& Server::address() const { return parts_->address; }

const std::string& Server::http_address() const { return parts_->http_address; }

const std::string& Server::metrics_address() const { return parts_->metrics_address; }

absl::Status Server::ReplaceSecurity(const SecurityOptions& security,
                                     const std::string& peer_authorities) {
  const auto kinds = [](const SecurityOptions& of) {
    return std::array{of.tokens.has_value(), ApiTokens(of).has_value(), of.tls.certificate.empty(),
                      of.tls.key.empty(), of.tls.authorities.empty()};
  };
  if (kinds(security) != kinds(parts_->security))
    return Invalid("tokens and TLS can be replaced, but not turned on or off");
  if (parts_->http != nullptr && !security.tls.certificate.empty())
    RETURN_IF_ERROR(parts_->http->ReplaceTls(security.tls));
  parts_->api_access.Replace(security.tokens, security.tls.authorities);
  parts_->metrics_access.Replace(security.tokens);
  if (security.tls.certificate.empty()) return absl::OkStatus();
  parts_->tls.Replace(security.tls);
  if (parts_->node != nullptr)
    parts_->node->peers().ReplaceTls(PeerTls(security.tls, peer_authorities));
  return absl::OkStatus();
}

void Server::Shutdown() {
  std::call_once(parts_->shutdown, [&] {
    parts_->markets.WatchHealth(nullptr);
    parts_->serving = false;
    parts_->grpc->GetHealthCheckService()->Shutdown();
    if (parts_->node != nullptr) parts_->node->Leave();
    parts_->dispatcher.Drain();
    if (parts_->node != nullptr) parts_->node->peers().CancelWatches();
    parts_->acceptor->Stop();
    using Clock = std::chrono::system_clock;
    const Clock::time_point end =
        Clock::now() + std::chrono::duration_cast<Clock::duration>(parts_->drain_time);
    parts_->grpc->Shutdown(end);
    parts_->grpc->Wait();
    if (parts_->http != nullptr)
      parts_->http->Stop(std::max(0.0, std::chrono::duration<double>(end - Clock::now()).count()));
  });
}

}  // namespace matcher
