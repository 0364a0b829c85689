#pragma once

#include <memory>

#include "google/protobuf/descriptor.h"
#include "grpcpp/impl/service_type.h"
#include "server/transport/access.h"

namespace matcher::server {

// gRPC's reflection of one service and of health, for callers who may read. gRPC's own cannot
// refuse anyone, and cannot describe health. Each stream holds a thread. `access` must outlive it.
std::unique_ptr<grpc::Service> NewReflection(const google::protobuf::ServiceDescriptor& service,
                                             Access& access, int max_streams);

}  // namespace matcher::server
