// MatcherService's methods as one table, which knows no protocol. Once a call's role is checked
// and its request is parsed, Run checks its market, routes it and meters it.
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
#include "server/hosting/markets.h"
#include "server/hosting/meters.h"
#include "server/rpc/refusal_log.h"
#include "server/rpc/resume_points.h"
#include "server/transport/access.h"

namespace matcher::cluster {
class Node;
}

namespace matcher::server {

// Thread-safe.
class Methods {
 public:
  using Message = google::protobuf::Message;

  enum class Kind : uint8_t {
    kUnary,
    kItems,  // A stream of requests, with an answer to each.
    kWatch,  // A stream of pages of events.
    kPoll,   // One such page.
  };

  struct Method {
    Kind kind;
    std::string name;
    std::string path;  // "/matcher.v1.MatcherService/" and the name.
    Role role;         // The least that a caller needs.
    CallMeter& meter;
    // Empty messages of its two types.
    const Message& request;
    const Message& response;
    // Answers a request of a unary method. Null for the other kinds.
    std::function<absl::Status(const Caller&, const Message&, Message&)> answer;
  };

  // `node` is null for a single server. All must outlive it.
  Methods(Markets& markets, cluster::Node* node, ResumePoints& resume_points, const Access& access,
          RefusalLog& refusals);
  Methods(const Methods&) = delete;

  std::span<const Method> all() const { return methods_; }
  // The method must exist.
  const Method& operator[](absl::string_view name) const;
  const CallMeters& meters() const { return meters_; }

  // Runs a unary call where its market is, and meters its success. The protocol counts refusals,
  // since it makes some of its own.
  static absl::Status Run(const Method& method, const Caller& caller, const Message& request,
                          Message& response);

  // The address of the server to forward a call to, or empty if the market is here. It refuses a
  // caller whose token does not open the market.
  absl::StatusOr<std::string> Owner(const std::string& market, const Caller& caller) const;
  // Forwards a request to its market's owner as a call of `unary`, and returns the outcome. Returns
  // nothing if the market is here. It takes a stream's items too, whose fields are numbered alike.
  std::optional<absl::Status> Forward(const Method& unary, const Caller& caller,
                                      const std::string& market, const Message& request,
                                      Message& answer) const;

 private:
  template <typename Request, typename Response>
  Method& Add(const char* name, Role role, Kind kind);
  template <typename Request, typename Response>
  void AddUnary(const char* name, Role role);

  template <typename Request, typename Response>
  absl::Status RunHere(const Request& request, Response& response);
  // These two responses contain sequences that a watch may start from, so ResumePoints is told.
  absl::Status RunHere(const v1::GetMarketRequest& request, v1::GetMarketResponse& response);
  absl::Status RunHere(const v1::GetStatsRequest& request, v1::GetStatsResponse& response);
  absl::StatusOr<uint64_t> MarketId(const std::string& market);

  absl::Status List(const Caller& caller, const v1::ListMarketsRequest& request,
                    v1::ListMarketsResponse& response);

  Markets& markets_;
  cluster::Node* const node_;
  ResumePoints& resume_points_;
  const Access& access_;
  RefusalLog& refusals_;
  CallMeters meters_;
  std::vector<Method> methods_;
};

}  // namespace matcher::server
