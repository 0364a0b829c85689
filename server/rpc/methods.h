// MatcherService's methods as one table, which knows no protocol. A protocol checks a method's
// role, parses its request and calls Run. Metering and routing then happen here.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "google/protobuf/message.h"
#include "server/cluster/caller.h"
#include "server/hosting/markets.h"
#include "server/hosting/meters.h"
#include "server/rpc/resume_points.h"
#include "server/security/tokens.h"

namespace matcher::cluster {
class Node;
}

namespace matcher::server {

// Thread-safe.
class Methods {
 public:
  using Message = google::protobuf::Message;

  struct Method {
    std::string name;
    std::string path;  // "/matcher.v1.MatcherService/" and the name.
    Role role;         // The least that a caller needs.
    CallMeter& meter;
    // Empty messages of its two types.
    const Message& request;
    const Message& response;
    // Answers a request of a unary method. Null for a stream.
    std::function<absl::Status(const cluster::Caller&, const Message&, Message&)> answer;
  };

  // `node` is null for a single server. All must outlive it.
  Methods(Markets& markets, cluster::Node* node, ResumePoints& resume_points);
  Methods(const Methods&) = delete;

  std::span<const Method> all() const { return methods_; }
  // The method must exist.
  const Method& operator[](absl::string_view name) const;
  const CallMeters& meters() const { return meters_; }

  // Runs a unary call where its market is, and meters its success. The protocol counts refusals,
  // since it makes some of its own.
  static absl::Status Run(const Method& method, const cluster::Caller& caller,
                          const Message& request, Message& response);

  // The address of the server to forward a call to, or empty if the market is here.
  absl::StatusOr<std::string> Owner(const std::string& market, const cluster::Caller& caller) const;
  // Forwards a stream's item to its market's owner as a call of `unary`, whose messages number
  // their fields alike, and returns the outcome. Returns nothing if the market is here.
  std::optional<absl::Status> ForwardItem(const Method& unary, const cluster::Caller& caller,
                                          const std::string& market, const Message& item,
                                          Message& answer) const;

 private:
  template <typename Request, typename Response>
  Method& AddStream(const char* name, Role role);
  template <typename Request, typename Response>
  void AddUnary(const char* name, Role role);

  template <typename Request, typename Response>
  absl::Status RunHere(const Request& request, Response& response);
  // These two responses contain sequences that a watch may start from, so ResumePoints is told.
  absl::Status RunHere(const v1::GetMarketRequest& request, v1::GetMarketResponse& response);
  absl::Status RunHere(const v1::GetStatsRequest& request, v1::GetStatsResponse& response);
  absl::StatusOr<uint64_t> MarketId(const std::string& market);

  absl::Status ListCluster(const cluster::Caller& caller, const v1::ListMarketsRequest& request,
                           v1::ListMarketsResponse& response);

  Markets& markets_;
  cluster::Node* const node_;
  ResumePoints& resume_points_;
  CallMeters meters_;
  std::vector<Method> methods_;
};

}  // namespace matcher::server
