#pragma once

#include <memory>

#include "grpcpp/impl/service_type.h"
#include "server/rpc/dispatcher.h"

namespace matcher::server {

// The table of methods, served over gRPC. `dispatcher` must outlive it.
std::unique_ptr<grpc::Service> NewGrpcService(Dispatcher& dispatcher);

}  // namespace matcher::server
