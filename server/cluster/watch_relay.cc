#include "server/cluster/watch_relay.h"

#include <cstddef>
#include <utility>

#include "grpcpp/generic/generic_stub.h"
#include "grpcpp/support/client_callback.h"
#include "server/transport/buffers.h"
#include "server/transport/endings.h"

namespace matcher::cluster {
namespace {

// What the owner may send ahead, which is HTTP/2's default window.
constexpr size_t kReadAheadBytes = size_t{64} << 10;

// A gRPC hold keeps the call to the owner from finishing while a page is on its way to the caller.
class WatchRelay final : public server::WatchStream,
                         private grpc::ClientBidiReactor<grpc::ByteBuffer, grpc::ByteBuffer> {
 public:
  WatchRelay(Context context, std::unique_ptr<Peers::Call> call,
             const v1::WatchEventsRequest& request)
      : WatchStream(context),
        call_(std::move(call)),
        request_(server::ToBuffer(request.SerializeAsString())) {}

  void Start() {
    grpc::GenericStub(call_->channel())
        .PrepareBidiStreamingCall(call_->context(), "/matcher.v1.MatcherService/WatchEvents", {},
                                  this);
    ClientBidiReactor::StartWriteLast(&request_, {});
    StartRead(&next_->bytes);
    AddHold();
    StartCall();
  }

 private:
  void OnReadDone(bool ok) override {
    if (!ok) return RemoveHold();
    next_->memory = next_->bytes.Length() + kReadAheadBytes;
    Send(next_);
  }
  void OnSent(bool ok) override {
    next_->bytes.Clear();
    if (ok) return StartRead(&next_->bytes);
    call_->context()->TryCancel();
    RemoveHold();
  }
  void OnCancel() override { call_->context()->TryCancel(); }
  void OnDone(const grpc::Status& owners) override {
    End(server::CatchOutOfMemory([&] { return call_->Conclude(owners); }));
  }

  const std::unique_ptr<Peers::Call> call_;
  const grpc::ByteBuffer request_;
  const std::shared_ptr<server::WatchPage> next_ = std::make_shared<server::WatchPage>();
};

}  // namespace

server::WatchStream* RelayWatch(server::WatchStream::Context context,
                                std::unique_ptr<Peers::Call> call,
                                const v1::WatchEventsRequest& request) {
  auto relay = std::make_unique<WatchRelay>(context, std::move(call), request);
  if (const absl::Status allowed = relay->allowed(); allowed.ok()) {
    relay->Start();
  } else {
    relay->End(allowed);
  }
  return relay.release();
}

}  // namespace matcher::cluster
