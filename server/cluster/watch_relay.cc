#include "server/cluster/watch_relay.h"

#include <cstddef>
#include <tuple>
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
             const google::protobuf::Message& request)
      : WatchStream(std::move(context)),
        call_(std::move(call)),
        request_(server::ToBuffer(request.SerializeAsString())) {}

  void Start(const std::string& path) {
    grpc::GenericStub(call_->channel()).PrepareBidiStreamingCall(call_->context(), path, {}, this);
    ClientBidiReactor::StartWriteLast(&request_, {});
    StartRead(&next_->bytes);
    AddHold();
    StartCall();
  }

 private:
  void OnReadDone(bool ok) override {
    if (!ok) return RemoveHold();
    next_->memory = weight() * next_->bytes.Length() + kReadAheadBytes;
    Send(next_);
  }
  void OnSent(bool ok) override {
    next_->bytes.Clear();
    next_->copy.reset();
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

void RelayWatch(server::WatchStream::Context context, std::unique_ptr<Peers::Call> call,
                const std::string& path, const google::protobuf::Message& request) {
  auto relay = std::make_unique<WatchRelay>(std::move(context), std::move(call), request);
  if (const absl::Status allowed = relay->allowed(); allowed.ok()) {
    relay->Start(path);
  } else {
    relay->End(allowed);
  }
  std::ignore = relay.release();
}

}  // namespace matcher::cluster
