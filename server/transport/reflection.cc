// The messages are those of gRPC's reflection.proto, which its packages do not install. They are
// few, so they are read and written as unknown fields.
#include "server/transport/reflection.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "google/protobuf/descriptor.pb.h"
#include "google/protobuf/empty.pb.h"
#include "google/protobuf/text_format.h"
#include "google/protobuf/unknown_field_set.h"
#include "grpcpp/support/proto_buffer_reader.h"
#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/status.h"
#include "server/transport/buffers.h"
#include "server/transport/endings.h"
#include "server/transport/grpc_caller.h"
#include "server/transport/raw_service.h"

namespace matcher::server {
namespace {

using google::protobuf::DescriptorPool;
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

constexpr size_t kMaxQuestionBytes = 4096;

// What gRPC's health service speaks. Its library has no descriptor for it.
constexpr char kHealthFile[] = R"pb(
  name: "grpc/health/v1/health.proto"
  package: "grpc.health.v1"
  syntax: "proto3"
  message_type {
    name: "HealthCheckRequest"
    field { name: "service" number: 1 label: LABEL_OPTIONAL type: TYPE_STRING }
  }
  message_type {
    name: "HealthCheckResponse"
    field { name: "status" number: 1 label: LABEL_OPTIONAL type_name: "ServingStatus" }
    enum_type {
      name: "ServingStatus"
      value { name: "UNKNOWN" number: 0 }
      value { name: "SERVING" number: 1 }
      value { name: "NOT_SERVING" number: 2 }
      value { name: "SERVICE_UNKNOWN" number: 3 }
    }
  }
  service {
    name: "Health"
    method { name: "Check" input_type: "HealthCheckRequest" output_type: "HealthCheckResponse" }
    method {
      name: "Watch"
      input_type: "HealthCheckRequest"
      output_type: "HealthCheckResponse"
      server_streaming: true
    }
  })pb";

const FileDescriptor* AddHealthFile(DescriptorPool& pool) {
  google::protobuf::FileDescriptorProto file;
  std::ignore = google::protobuf::TextFormat::ParseFromString(kHealthFile, &file);
  return pool.BuildFile(file);
}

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

class Reflection final : public RawService {
 public:
  Reflection(const google::protobuf::ServiceDescriptor& service, Access& access, int max_streams)
      : services_{&service, AddHealthFile(health_pool_)->service(0)},
        access_(access),
        max_streams_(max_streams) {
    const auto handler = [this](grpc::ServerContext& context, Stream& stream) {
      return ToGrpc(CatchOutOfMemory([&] { return Serve(context, stream); }));
    };
    for (const char* path : {"/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
                             "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"}) {
      AddStream(path, handler);
    }
  }

 private:
  absl::Status Serve(grpc::ServerContext& context, Stream& stream) {
    const GrpcCaller caller(context);
    const Access::Pass pass(access_, caller, Role::kRead);
    RETURN_IF_ERROR(pass.status());
    const absl::Cleanup leave = [&] { --streams_; };
    if (++streams_ > max_streams_) {
      return absl::ResourceExhaustedError(
          absl::StrCat("the server is at its limit of ", max_streams_, " reflection streams"));
    }
    const auto check_size = [](size_t size) {
      return CheckAtMost("a reflection request", size, kMaxQuestionBytes, "bytes");
    };
    for (grpc::ByteBuffer bytes; stream.Read(&bytes) && pass.status().ok();) {
      RETURN_IF_ERROR(Inflate(bytes, check_size));
      RETURN_IF_ERROR(check_size(bytes.Length()));
      Empty request;
      if (grpc::ProtoBufferReader reader(&bytes); !request.ParseFromZeroCopyStream(&reader))
        return Invalid("a request is not a valid ServerReflectionRequest");
      Fields answer;
      answer.AddLengthDelimited(kOriginal, request.SerializeAsString());
      Fields body;
      const Part part = Answer(Empty::GetReflection()->GetUnknownFields(request), body);
      answer.AddLengthDelimited(part, BytesOf(body));
      if (!stream.Write(ToBuffer(BytesOf(answer)))) break;
    }
    return pass.status();
  }

  Part Answer(const Fields& request, Fields& body) const {
    for (int i = 0; i < request.field_count(); ++i) {
      const UnknownField& field = request.field(i);
      if (field.type() != UnknownField::TYPE_LENGTH_DELIMITED) continue;
      const std::string text = absl::StrCat(field.length_delimited());
      if (field.number() == kListServices) {
        for (const auto* service : services_) {
          Fields listed;
          listed.AddLengthDelimited(1, std::string(service->full_name()));
          body.AddLengthDelimited(1, BytesOf(listed));
        }
        return kServices;
      }
      for (const auto* service : services_) {
        const DescriptorPool& pool = *service->file()->pool();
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
    }
    body.AddVarint(1, grpc::NOT_FOUND);
    body.AddLengthDelimited(2, std::string("no such file or symbol"));
    return kError;
  }

  DescriptorPool health_pool_;
  const std::array<const google::protobuf::ServiceDescriptor*, 2> services_;
  Access& access_;
  const int max_streams_;
  std::atomic<int> streams_ = 0;
};

}  // namespace

std::unique_ptr<grpc::Service> NewReflection(const google::protobuf::ServiceDescriptor& service,
                                             Access& access, int max_streams) {
  return std::make_unique<Reflection>(service, access, max_streams);
}

}  // namespace matcher::server
