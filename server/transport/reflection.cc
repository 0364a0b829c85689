// The messages are those of gRPC's reflection.proto, which its packages do not install. They are
// few, so they are read and written as unknown fields.
#include "server/transport/reflection.h"

#include <algorithm>
#include <atomic>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "google/protobuf/descriptor.pb.h"
#include "google/protobuf/empty.pb.h"
#include "google/protobuf/unknown_field_set.h"
#include "grpcpp/impl/codegen/proto_utils.h"
#include "grpcpp/support/method_handler.h"
#include "proto/convert/status.h"

namespace matcher::server {
namespace {

using google::protobuf::Empty;
using google::protobuf::FileDescriptor;
using google::protobuf::UnknownField;
using Fields = google::protobuf::UnknownFieldSet;

enum Question : uint8_t {
  kFileByName = 3,
  kFileOfSymbol = 4,
  kExtensionNumbers = 6,
  kListServices = 7
};
enum Part : uint8_t { kOriginal = 2, kFiles = 4, kNumbers = 5, kServices = 6, kError = 7 };

// Each holds one of the threads that calls need.
constexpr int kMaxStreams = 4;

std::string BytesOf(const Fields& fields) {
  std::string bytes;
  std::ignore = fields.SerializeToString(&bytes);
  return bytes;
}

void AddWithImports(const FileDescriptor* file, Fields& files) {
  std::vector<const FileDescriptor*> all = {file};
  for (size_t next = 0; next < all.size(); ++next) {
    google::protobuf::FileDescriptorProto message;
    all[next]->CopyTo(&message);
    all[next]->CopyJsonNameTo(&message);
    files.AddLengthDelimited(1, message.SerializeAsString());
    for (int i = 0; i < all[next]->dependency_count(); ++i) {
      if (std::ranges::count(all, all[next]->dependency(i)) == 0)
        all.push_back(all[next]->dependency(i));
    }
  }
}

class GuardedReflection final : public grpc::Service {
 public:
  GuardedReflection(const google::protobuf::ServiceDescriptor& service,
                    std::function<absl::Status(const grpc::ServerContext&)> admit)
      : service_(service), admit_(std::move(admit)) {
    namespace rpc = grpc::internal;
    for (const char* path : {"/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
                             "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"}) {
      AddMethod(
          new rpc::RpcServiceMethod(path, rpc::RpcMethod::BIDI_STREAMING,
                                    new rpc::BidiStreamingHandler<GuardedReflection, Empty, Empty>(
                                        std::mem_fn(&GuardedReflection::Serve), this)));
    }
  }

 private:
  grpc::Status Serve(grpc::ServerContext* context, grpc::ServerReaderWriter<Empty, Empty>* stream) {
    if (const absl::Status status = admit_(*context); !status.ok()) return ToGrpc(status);
    const absl::Cleanup leave = [&] { --streams_; };
    if (++streams_ > kMaxStreams)
      return {grpc::RESOURCE_EXHAUSTED, "the server is at its limit of 4 reflection streams"};
    for (Empty request; stream->Read(&request);) {
      Empty response;
      Fields& answer = *Empty::GetReflection()->MutableUnknownFields(&response);
      answer.AddLengthDelimited(kOriginal, request.SerializeAsString());
      Fields body;
      const Part part = Answer(Empty::GetReflection()->GetUnknownFields(request), body);
      answer.AddLengthDelimited(part, BytesOf(body));
      if (!stream->Write(response)) break;
    }
    return grpc::Status::OK;
  }

  Part Answer(const Fields& request, Fields& body) const {
    const google::protobuf::DescriptorPool& pool = *service_.file()->pool();
    for (int i = 0; i < request.field_count(); ++i) {
      const UnknownField& field = request.field(i);
      if (field.type() != UnknownField::TYPE_LENGTH_DELIMITED) continue;
      const std::string text = absl::StrCat(field.length_delimited());
      if (field.number() == kListServices) {
        Fields listed;
        listed.AddLengthDelimited(1, std::string(service_.full_name()));
        body.AddLengthDelimited(1, BytesOf(listed));
        return kServices;
      }
      if (field.number() == kExtensionNumbers && pool.FindMessageTypeByName(text) != nullptr) {
        body.AddLengthDelimited(1, text);
        return kNumbers;
      }
      const FileDescriptor* file = field.number() == kFileByName ? pool.FindFileByName(text)
                                   : field.number() == kFileOfSymbol
                                       ? pool.FindFileContainingSymbol(text)
                                       : nullptr;
      if (file == nullptr) continue;
      AddWithImports(file, body);
      return kFiles;
    }
    body.AddVarint(1, grpc::NOT_FOUND);
    body.AddLengthDelimited(2, std::string("no such file or symbol"));
    return kError;
  }

  const google::protobuf::ServiceDescriptor& service_;
  const std::function<absl::Status(const grpc::ServerContext&)> admit_;
  std::atomic<int> streams_ = 0;
};

}  // namespace

std::unique_ptr<grpc::Service> NewGuardedReflection(
    const google::protobuf::ServiceDescriptor& service,
    std::function<absl::Status(const grpc::ServerContext&)> admit) {
  return std::make_unique<GuardedReflection>(service, std::move(admit));
}

}  // namespace matcher::server
