#pragma once

#include <functional>
#include <memory>

#include "absl/status/status.h"
#include "google/protobuf/descriptor.h"
#include "grpcpp/impl/service_type.h"
#include "grpcpp/server_context.h"

namespace matcher::server {

// gRPC's reflection of one service, for callers whom `admit` lets in. gRPC's own cannot refuse
// anyone.
std::unique_ptr<grpc::Service> NewGuardedReflection(
    const google::protobuf::ServiceDescriptor& service,
    std::function<absl::Status(const grpc::ServerContext&)> admit);

}  // namespace matcher::server
