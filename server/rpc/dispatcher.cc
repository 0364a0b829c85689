#include "server/rpc/dispatcher.h"

#include <optional>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/times.h"
#include "server/cluster/watch_relay.h"
#include "server/rpc/item_stream.h"
#include "server/storage/format/scratch.h"
#include "server/transport/endings.h"

namespace matcher::server {
namespace {

absl::Status ShuttingDown() { return absl::UnavailableError("the server is shutting down"); }

absl::StatusOr<WatchTerms> TermsOf(const Methods::Method& method, const Methods::Message& request) {
  if (method.kind == Methods::Kind::kWatch)
    return WatchTerms{static_cast<const v1::WatchEventsRequest&>(request)};
  const auto& poll = static_cast<const v1::ReadEventsRequest&>(request);
  WatchTerms terms;
  terms.request.set_market(poll.market());
  terms.request.set_after_sequence(poll.after_sequence());
  terms.request.set_include_scores(poll.include_scores());
  *terms.request.mutable_kinds() = poll.kinds();
  terms.request.set_market_id(poll.market_id());
  ASSIGN_OR_RETURN(terms.wait, Seconds("wait", poll.wait()));
  RETURN_IF_ERROR(CheckNotNegative("wait", *terms.wait));
  return terms;
}

}  // namespace

absl::Status Dispatcher::Handle(const Method& method, absl::FunctionRef<absl::Status()> handler) {
  absl::Status status = CatchOutOfMemory(handler);
  method.meter.CountRefusal(status);
  return status;
}

absl::Status Dispatcher::Answer(const Method& method, const Caller& caller, Bytes& request,
                                std::string& response) {
  ScratchArena arena;
  Methods::Message* const question = method.request.New(arena.get());
  const Received received = Receive(request, parts_.requests, *question);
  RETURN_IF_ERROR(received.status);
  Methods::Message* const answer = method.response.New(arena.get());
  RETURN_IF_ERROR(Methods::Run(method, caller, *question, *answer));
  response = answer->SerializeAsString();
  return absl::OkStatus();
}

absl::Status Dispatcher::ServeItems(const Method& method, const Caller& caller, ItemEnds ends) {
  if (method.name == "ArriveStream") {
    return Serve<v1::ArriveStreamRequest, v1::ArriveStreamResponse>(
        method, parts_.methods["Arrive"], caller, ends);
  }
  return Serve<v1::UpdateAgentStreamRequest, v1::UpdateAgentStreamResponse>(
      method, parts_.methods["UpdateAgent"], caller, ends);
}

template <typename Request, typename Response>
absl::Status Dispatcher::Serve(const Method& method, const Method& unary, const Caller& caller,
                               ItemEnds ends) {
  const Access::Pass pass(parts_.access, caller, method.role);
  RETURN_IF_ERROR(pass.status());
  const absl::Cleanup leave = [&] { --streams_; };
  if (const size_t limit = parts_.markets.limits().arrival_streams; ++streams_ > limit) {
    return absl::ResourceExhaustedError(absl::StrCat("the server is at its limit of ", limit,
                                                     " arrival streams and update streams"));
  }
  ends.begin();
  absl::Status status;
  const auto read = [&](Request& request) -> std::optional<Received> {
    Bytes bytes;
    if (!ends.read(bytes)) return std::nullopt;
    Received received = Receive(bytes, parts_.requests, request);
    if (!draining_ && !received.garbled) return received;
    status = draining_ ? ShuttingDown() : received.status;
    return std::nullopt;
  };
  const auto forward = [&](const Request& item, Response& answer) -> std::optional<absl::Status> {
    RETURN_IF_ERROR(pass.status());
    return parts_.methods.Forward(unary, caller, item.market(), item, answer);
  };
  const auto abort = [&](const absl::Status& reason) { pass.handle()->End(reason); };
  server::ServeItems<Request, Response>(parts_.markets, method.meter,
                                        {read, ends.write, forward, abort});
  status.Update(pass.status());
  return status;
}

void Dispatcher::Watch(const Method& method, std::unique_ptr<WatchSink> sink, Bytes& request) {
  WatchStream::Context context{std::move(sink), parts_.access, parts_.backlog};
  const absl::Status status = StartWatch(method, context, request);
  if (status.ok()) return;
  method.meter.CountRefusal(status);
  (new WatchStream(std::move(context)))->End(status);
}

absl::Status Dispatcher::StartWatch(const Method& method, WatchStream::Context& context,
                                    Bytes& bytes) {
  const Caller& caller = context.sink->caller();
  RETURN_IF_ERROR(parts_.access.Check(caller, method.role));
  const std::unique_ptr<Methods::Message> request(method.request.New());
  RETURN_IF_ERROR(Receive(bytes, parts_.requests, *request, kMaxWatchRequestBytes).status);
  ASSIGN_OR_RETURN(WatchTerms terms, TermsOf(method, *request));
  context.market = MarketName(terms.request.market());
  std::string owner;
  if (!caller.forwarded()) {
    ASSIGN_OR_RETURN(owner, parts_.methods.Owner(terms.request.market(), caller));
  }
  if (owner.empty()) {
    watches_.Start(std::move(context), std::move(terms), method.meter);
    return absl::OkStatus();
  }
  ASSIGN_OR_RETURN(auto peer, parts_.node->peers().Begin(owner, caller, /*is_watch=*/true));
  cluster::RelayWatch(std::move(context), std::move(peer), method.path, *request);
  return absl::OkStatus();
}

void Dispatcher::Drain() {
  draining_ = true;
  parts_.feeder.Drain(ShuttingDown());
}

}  // namespace matcher::server
