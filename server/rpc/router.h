// Runs a call where its market is: here, or in a cluster at its owner.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>

#include "grpcpp/server_context.h"
#include "matcher/base/status_macros.h"
#include "server/cluster/node.h"
#include "server/rpc/calls.h"
#include "server/rpc/resume_points.h"

namespace matcher::server {

class Router {
 public:
  using Stub = v1::MatcherService::Stub;
  template <typename Request, typename Response>
  using Method = grpc::Status (Stub::*)(grpc::ClientContext*, const Request&, Response*);
  using Forward = std::unique_ptr<cluster::Peers::Call>;

  // `node` is null for a single server. All must outlive it.
  Router(Markets& markets, cluster::Node* node, ResumePoints& resume_points)
      : markets_(markets), node_(node), resume_points_(resume_points) {}

  template <typename Request, typename Response>
  absl::Status Run(const grpc::ServerContext& caller, Method<Request, Response> method,
                   const Request& request, Response& response) {
    if (node_ == nullptr) return RunHere(request, response);
    if constexpr (std::is_same_v<Request, v1::ListMarketsRequest>) {
      return ListCluster(caller, request, response);
    } else {
      ASSIGN_OR_RETURN(const Forward call, Open(MarketOf(request), caller));
      if (call != nullptr)
        return call->Conclude((call->stub().*method)(call->context(), request, &response));
      return RunHere(request, response);
    }
  }

  // Null if the market is here.
  template <typename Context>
  absl::StatusOr<Forward> Open(const std::string& market, const Context& caller) {
    if (node_ == nullptr) return Forward();
    ASSIGN_OR_RETURN(const std::string owner, node_->Route(market, cluster::WasForwarded(caller)));
    if (owner.empty()) return Forward();
    if constexpr (std::is_same_v<Context, grpc::ServerContext>) {
      return node_->peers().Begin(owner, caller, grpc::ClientContext::FromServerContext(caller),
                                  /*is_watch=*/false);
    } else {
      return node_->peers().Begin(
          owner, caller, grpc::ClientContext::FromCallbackServerContext(caller), /*is_watch=*/true);
    }
  }

  // Forwards a stream item to its market's owner as a unary call, and returns the outcome. Returns
  // nothing if the market is here.
  template <typename Request, typename Response, typename Item, typename Answer>
  std::optional<absl::Status> ForwardItem(const grpc::ServerContext& caller,
                                          Method<Request, Response> method, const Item& item,
                                          Answer& answer) {
    ASSIGN_OR_RETURN(const Forward call, Open(item.market(), caller));
    if (call == nullptr) return std::nullopt;
    // The streamed messages number their fields as the unary ones do.
    Request request;
    Response response;
    if (!request.ParseFromString(item.SerializeAsString()))
      return absl::InternalError("an item of a stream does not fit its unary request");
    RETURN_IF_ERROR(call->Conclude((call->stub().*method)(call->context(), request, &response)));
    if (answer.ParseFromString(response.SerializeAsString())) return absl::OkStatus();
    return absl::InternalError("the owner's answer does not fit the stream");
  }

 private:
  template <typename Request>
  static const std::string& MarketOf(const Request& request) {
    if constexpr (requires { request.config(); }) {
      return request.config().name();
    } else {
      return request.market();
    }
  }

  template <typename Request, typename Response>
  absl::Status RunHere(const Request& request, Response& response) {
    return Call(markets_, request, response);
  }
  // These two responses contain sequences that a watch may start from, so ResumePoints is told.
  absl::Status RunHere(const v1::GetMarketRequest& request, v1::GetMarketResponse& response);
  absl::Status RunHere(const v1::GetStatsRequest& request, v1::GetStatsResponse& response);
  absl::StatusOr<uint64_t> MarketId(const std::string& market);

  absl::Status ListCluster(const grpc::ServerContext& caller, const v1::ListMarketsRequest& request,
                           v1::ListMarketsResponse& response);

  Markets& markets_;
  cluster::Node* const node_;
  ResumePoints& resume_points_;
};

}  // namespace matcher::server
