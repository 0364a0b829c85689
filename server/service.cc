#include "server/service.h"

#include <atomic>
#include <cstddef>
#include <string>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/v1/matcher.grpc.pb.h"
#include "server/arrival_stream.h"
#include "server/calls.h"

namespace matcher::server {
namespace {

// Not UTF-8, so no request has it.
constexpr char kUnread[] = "\xff unread";

grpc::Status ToGrpc(const absl::Status& status) {
  return {static_cast<grpc::StatusCode>(status.code()), std::string(status.message())};
}

absl::Status ShuttingDown() { return absl::UnavailableError("the server is shutting down"); }

class WatchReactor final : public grpc::ServerWriteReactor<v1::WatchEventsResponse>,
                           public Watcher {
 public:
  WatchReactor(Markets& markets, Dispatcher& dispatcher, const v1::WatchEventsRequest& request)
      : dispatcher_(dispatcher), id_(dispatcher.NewId()) {
    const absl::StatusOr<std::shared_ptr<HostedMarket>> market = markets.Find(request.market());
    const absl::Status status =
        market.ok() ? dispatcher.Add(id_, *this, (*market)->history(), request) : market.status();
    if (!status.ok()) Finish(ToGrpc(status));
  }

  void Send(std::shared_ptr<const v1::WatchEventsResponse> page) override {
    page_ = std::move(page);
    StartWrite(page_.get());
  }
  void End(const absl::Status& status) override { Finish(ToGrpc(status)); }

  void OnWriteDone(bool ok) override {
    page_.reset();
    if (!ok) dispatcher_.Cancel(id_);
    dispatcher_.Sent(id_);
  }
  void OnCancel() override { dispatcher_.Cancel(id_); }
  void OnDone() override { delete this; }

 private:
  Dispatcher& dispatcher_;
  const uint64_t id_;
  std::shared_ptr<const v1::WatchEventsResponse> page_;
};

// Synchronous, which is quickest, except for watches: they last, and must not each hold a thread.
using GeneratedService =
    v1::MatcherService::WithCallbackMethod_WatchEvents<v1::MatcherService::Service>;

class GrpcService final : public server::Service, private GeneratedService {
 public:
  GrpcService(Markets& markets, Dispatcher& dispatcher)
      : markets_(markets), dispatcher_(dispatcher) {}

  grpc::Service& grpc_service() override { return *this; }

  void Drain() override {
    draining_ = true;
    dispatcher_.Drain(ShuttingDown());
  }

 private:
#define MATCHER_UNARY(Name)                                                 \
  grpc::Status Name(grpc::ServerContext*, const v1::Name##Request* request, \
                    v1::Name##Response* response) override {                \
    return ToGrpc(Call(markets_, *request, *response));                     \
  }
  MATCHER_UNARY(CreateMarket)
  MATCHER_UNARY(UpdateMarket)
  MATCHER_UNARY(GetMarket)
  MATCHER_UNARY(DeleteMarket)
  MATCHER_UNARY(ListMarkets)
  MATCHER_UNARY(Arrive)
  MATCHER_UNARY(Withdraw)
  MATCHER_UNARY(UpdateAgent)
  MATCHER_UNARY(GetAgent)
  MATCHER_UNARY(ListAgents)
  MATCHER_UNARY(FindCandidates)
  MATCHER_UNARY(DeclineMatch)
  MATCHER_UNARY(AdvanceTime)
  MATCHER_UNARY(GetStats)
#undef MATCHER_UNARY

  grpc::Status ArriveStream(grpc::ServerContext*,
                            grpc::ServerReaderWriter<v1::ArriveStreamResponse,
                                                     v1::ArriveStreamRequest>* stream) override {
    const absl::Cleanup leave = [&] { --streams_; };
    if (const size_t limit = markets_.limits().arrival_streams; ++streams_ > limit) {
      return {grpc::RESOURCE_EXHAUSTED,
              absl::StrCat("the server is at its limit of ", limit, " arrival streams")};
    }
    // A buffered write that carried the headers would never complete.
    stream->SendInitialMetadata();
    absl::Status status;
    const auto read = [&](v1::ArriveStreamRequest& request) {
      // Read fails alike at the end and on a garbled request, but only the latter clears this.
      request.set_market(kUnread);
      if (!stream->Read(&request)) {
        if (request.market() != kUnread)
          status = Invalid("a request is not a valid ArriveStreamRequest");
        return false;
      }
      if (draining_) status = ShuttingDown();
      return status.ok();
    };
    const auto write = [&](const v1::ArriveStreamResponse& response, bool more) {
      return stream->Write(response,
                           more ? grpc::WriteOptions().set_buffer_hint() : grpc::WriteOptions());
    };
    ServeArrivals(markets_, read, write);
    return ToGrpc(status);
  }

  grpc::ServerWriteReactor<v1::WatchEventsResponse>* WatchEvents(
      grpc::CallbackServerContext*, const v1::WatchEventsRequest* request) override {
    return new WatchReactor(markets_, dispatcher_, *request);
  }

  Markets& markets_;
  Dispatcher& dispatcher_;
  std::atomic<size_t> streams_ = 0;
  std::atomic<bool> draining_ = false;
};

}  // namespace

std::unique_ptr<Service> Service::Create(Markets& markets, Dispatcher& dispatcher) {
  return std::make_unique<GrpcService>(markets, dispatcher);
}

}  // namespace matcher::server
