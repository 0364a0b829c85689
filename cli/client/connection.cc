#include "cli/client/connection.h"

#include <algorithm>
#include <cstdlib>
#include <random>
#include <thread>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "cli/io/files.h"
#include "grpcpp/create_channel.h"
#include "grpcpp/security/credentials.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/status.h"
#include "proto/convert/times.h"
#include "proto/convert/trial.h"
#include "server/security/address.h"
#include "server/security/tokens.h"

namespace matcher::cli {
namespace {

constexpr char kTokenVariable[] = "MATCHER_TOKEN";

// After a broken watch, reading events gives up if no page arrives for this long.
constexpr std::chrono::seconds kResumeTime(10);
constexpr std::chrono::milliseconds kResumePause(200);

// Whether the server itself refused the call. Any other code may come from a proxy or a broken
// connection.
bool IsRefusal(const absl::Status& status) {
  return absl::IsInvalidArgument(status) || absl::IsNotFound(status) ||
         absl::IsOutOfRange(status) || absl::IsUnauthenticated(status) ||
         absl::IsPermissionDenied(status) || absl::IsDataLoss(status);
}

// Empty if there is none.
absl::StatusOr<std::string> ReadToken(const std::string& path) {
  std::string token;
  if (!path.empty()) {
    ASSIGN_OR_RETURN(token, ReadTextFile(path, 1 << 20));
  } else if (const char* value = std::getenv(kTokenVariable)) {
    token = value;
  }
  absl::StripAsciiWhitespace(&token);
  if (IsTokenText(token) || (token.empty() && path.empty())) return token;
  return Invalid(path.empty() ? kTokenVariable : path,
                 " must hold one token and nothing else, not even its role");
}

}  // namespace

void ConnectionOptions::Declare(Flags& flags) {
  flags.Section("Reaching a server");
  flags.Add("--server ADDR", server, "HOST:PORT of a Matcher server");
  flags.Add("--tls", tls, "Use TLS, and trust the system's authorities");
  flags.Add("--tls-ca FILE", tls_files.authorities, "Use TLS, and trust only these authorities");
  flags.Add("--tls-cert FILE", tls_files.certificate, "A client certificate, for mutual TLS");
  flags.Add("--tls-key FILE", tls_files.key, "Its private key");
  flags.Add("--token-file FILE", token_path, "Holds the token; the default is $MATCHER_TOKEN");
  flags.Add("--insecure", insecure, "Send the token beyond loopback even without TLS");
}

std::string FreshMarketName(const char* prefix) {
  std::random_device entropy;
  return absl::StrFormat("%s-%08x%08x", prefix, entropy(), entropy());
}

absl::StatusOr<Connection> Connection::Open(const ConnectionOptions& options) {
  if (options.server.empty()) return Invalid("--server HOST:PORT is missing");
  ASSIGN_OR_RETURN(const Tls tls, options.tls_files.Read());
  const bool encrypted = options.tls || !tls.authorities.empty() || !tls.certificate.empty();
  // gRPC also takes targets that are not HOST:PORT.
  const absl::StatusOr<Address> address = Address::Parse("--server", options.server);
  const bool loopback = address.ok() && address->loopback();
  grpc::ChannelArguments arguments;
  if (loopback) arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetMaxReceiveMessageSize(64 << 20);  // Room for an event with all its scores.
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 2000);
  Connection connection;
  ASSIGN_OR_RETURN(connection.token_, ReadToken(options.token_path));
  if (!connection.token_.empty() && !encrypted && !loopback && !options.insecure) {
    return Invalid("the token would go to ", Quote(options.server),
                   " unencrypted; add --tls or --tls-ca, or else --insecure");
  }
  connection.address_ = options.server;
  connection.stub_ = v1::MatcherService::NewStub(grpc::CreateCustomChannel(
      options.server,
      encrypted ? grpc::SslCredentials({tls.authorities, tls.key, tls.certificate})
                : grpc::InsecureChannelCredentials(),
      arguments));
  return connection;
}

std::unique_ptr<grpc::ClientContext> Connection::NewContext() const {
  auto context = std::make_unique<grpc::ClientContext>();
  if (!token_.empty()) context->AddMetadata(kAuthorizationKey, kBearer + token_);
  return context;
}

absl::Status Connection::Check(const grpc::Status& status) const {
  if (status.ok()) return absl::OkStatus();
  return At(absl::StrCat("the server at ", address_), FromGrpc(status));
}

absl::StatusOr<TrialResult> Connection::MeasureTrial(const std::string& market, double from,
                                                     double to) const {
  v1::GetTrialRequest request;
  request.set_market(market);
  if (from != -kNever) SetSeconds(from, request.mutable_from_time());
  if (to != kNever) SetSeconds(to, request.mutable_to_time());
  ASSIGN_OR_RETURN(const v1::GetTrialResponse response, Call(&Stub::GetTrial, request));
  return FromProto(response);
}

absl::Status Connection::ReadEvents(
    v1::WatchEventsRequest request,
    const std::function<absl::Status(const v1::Event&)>& take) const {
  request.set_stop_at_end(true);
  using Clock = std::chrono::steady_clock;
  for (Clock::time_point give_up = Clock::time_point::max();;
       std::this_thread::sleep_for(kResumePause)) {
    const std::unique_ptr<grpc::ClientContext> context = NewContext();
    const auto stream = stub().WatchEvents(context.get(), request);
    absl::Status taken;
    for (v1::WatchEventsResponse response; stream->Read(&response);) {
      for (const v1::Event& event : response.events()) {
        if (taken.ok()) taken = take(event);
      }
      if (!taken.ok()) context->TryCancel();
      request.set_after_sequence(response.last_sequence());
      request.set_market_id(response.market_id());
      give_up = Clock::time_point::max();
    }
    absl::Status ending = Check(stream->Finish());
    RETURN_IF_ERROR(taken);
    give_up = std::min(give_up, Clock::now() + kResumeTime);
    if (ending.ok() || IsRefusal(ending) || Clock::now() >= give_up) return ending;
  }
}

}  // namespace matcher::cli
