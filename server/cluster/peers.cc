#include "server/cluster/peers.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "grpcpp/create_channel.h"
#include "grpcpp/generic/generic_stub.h"
#include "grpcpp/impl/codegen/proto_utils.h"
#include "grpcpp/security/credentials.h"
#include "proto/convert/status.h"
#include "server/security/tokens.h"

namespace matcher::cluster {
namespace {

std::shared_ptr<grpc::Channel> Connect(const std::string& address, const Tls& tls) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetMaxReceiveMessageSize(64 << 20);  // Room for an event with all its scores.
  // Otherwise gRPC reads megabytes ahead for each relayed watch whose caller has stalled.
  arguments.SetInt(GRPC_ARG_HTTP2_BDP_PROBE, 0);
  // A server that comes back is tried again at once, and not after gRPC's usual back-off.
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 500);
  return grpc::CreateCustomChannel(
      address,
      tls.certificate.empty() ? grpc::InsecureChannelCredentials()
                              : grpc::SslCredentials({tls.authorities, tls.key, tls.certificate}),
      arguments);
}

}  // namespace

Peers::Call::~Call() {
  const std::lock_guard lock(peers_.mutex_);
  peers_.calls_.erase(this);
  if (peers_.calls_.empty()) peers_.idle_.notify_all();
}

Peers::~Peers() {
  std::unique_lock lock(mutex_);
  idle_.wait(lock, [&] { return calls_.empty(); });
}

absl::Status Peers::Call::Conclude(const grpc::Status& status) const {
  if (status.error_code() == grpc::CANCELLED || status.error_code() == grpc::UNAVAILABLE) {
    return absl::UnavailableError(absl::StrCat("the market's owner, ", address_,
                                               ", did not answer: ", status.error_message()));
  }
  return FromGrpc(status);
}

absl::Status Peers::Call::Run(const std::string& path, const google::protobuf::Message& request,
                              google::protobuf::Message& response) const {
  grpc::CompletionQueue queue;
  grpc::Status status;
  const auto call =
      grpc::TemplatedGenericStub<google::protobuf::Message, google::protobuf::Message>(channel_)
          .PrepareUnaryCall(context_.get(), path, request, &queue);
  call->StartCall();
  call->Finish(&response, &status, &status);
  void* tag = nullptr;
  bool ok = false;
  queue.Next(&tag, &ok);
  return Conclude(status);
}

absl::StatusOr<std::unique_ptr<Peers::Call>> Peers::Begin(const std::string& address,
                                                          const server::Caller& caller,
                                                          bool is_watch) {
  std::unique_ptr<grpc::ClientContext> context = caller.NewPeerContext();
  context->AddMetadata(server::kForwardedKey, "1");
  // gRPC aborts on metadata that is not printable ASCII. A server that checks tokens has already
  // refused such a call.
  if (const absl::string_view token = caller.authorization();
      !token.empty() &&
      std::ranges::all_of(token, [](char byte) { return byte >= ' ' && byte <= '~'; }))
    context->AddMetadata(kAuthorizationKey, std::string(token));
  std::unique_ptr<Call> call(new Call(*this));
  call->address_ = address;
  call->is_watch_ = is_watch;
  call->context_ = std::move(context);
  const std::lock_guard lock(mutex_);
  if (calls_.size() >= max_calls_)
    return absl::ResourceExhaustedError(
        absl::StrCat("the server is at its limit of ", max_calls_, " forwarded calls"));
  auto& channel = channels_[address];
  if (channel == nullptr) channel = Connect(address, tls_);
  call->channel_ = channel;
  calls_.insert(call.get());
  return call;
}

void Peers::KeepOnly(const View& view) {
  const auto gone = [&](const std::string& address) {
    return std::ranges::count(view.servers, address) == 0;
  };
  {
    const std::lock_guard lock(mutex_);
    if (std::erase_if(channels_, [&](const auto& entry) { return gone(entry.first); }) == 0) return;
  }
  CancelIf([&](const Call& call) { return gone(call.address_); });
}

void Peers::ReplaceTls(Tls tls) {
  const std::lock_guard lock(mutex_);
  tls_ = std::move(tls);
  for (auto& [address, channel] : channels_) channel = nullptr;
}

void Peers::CancelWatches() {
  CancelIf([](const Call& call) { return call.is_watch_; });
}

void Peers::CancelIf(const std::function<bool(const Call&)>& wanted) {
  // A cancellation can end its call on this very thread, so it must come after the lock.
  // As in a call, the channel outlives the context, so its last owner is never inside gRPC,
  // where ThreadSanitizer cannot see it let go.
  std::vector<std::pair<decltype(Call::channel_), decltype(Call::context_)>> cancelled;
  {
    const std::lock_guard lock(mutex_);
    for (const Call* call : calls_) {
      if (wanted(*call)) cancelled.emplace_back(call->channel_, call->context_);
    }
  }
  for (const auto& [channel, context] : cancelled) context->TryCancel();
}

}  // namespace matcher::cluster
