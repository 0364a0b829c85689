// The flags for connecting to a server, and helpers for calling it.
#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "cli/flags/command.h"
#include "cli/flags/tls_files.h"
#include "matcher/trial/result.h"
#include "matcher/v1/matcher.grpc.pb.h"

namespace matcher::cli {

struct ConnectionOptions {
  std::string server;
  bool tls = false;  // Any of the files implies it.
  TlsFiles tls_files;
  std::string token_path;  // If empty, the token is $MATCHER_TOKEN, or there is none.
  bool insecure = false;

  void Declare(Flags& flags);
};

// For a temporary market: `prefix`, a dash and random digits.
std::string FreshMarketName(const char* prefix);

class Connection {
 public:
  using Stub = v1::MatcherService::Stub;

  static absl::StatusOr<Connection> Open(const ConnectionOptions& options);

  Stub& stub() const { return *stub_; }
  // Carries the token, and has no deadline.
  std::unique_ptr<grpc::ClientContext> NewContext() const;
  // A failure names the server.
  absl::Status Check(const grpc::Status& status) const;

  template <typename Request, typename Response>
  absl::StatusOr<Response> Call(grpc::Status (Stub::*method)(grpc::ClientContext*, const Request&,
                                                             Response*),
                                const Request& request) const {
    const std::unique_ptr<grpc::ClientContext> context = NewContext();
    context->set_deadline(std::chrono::system_clock::now() + std::chrono::minutes(1));
    Response response;
    const absl::Status status = Check((stub().*method)(context.get(), request, &response));
    if (!status.ok()) return status;
    return response;
  }

  // For a request that holds only a market's name.
  template <typename Request, typename Response>
  absl::StatusOr<Response> CallOn(grpc::Status (Stub::*method)(grpc::ClientContext*, const Request&,
                                                               Response*),
                                  const std::string& market) const {
    Request request;
    request.set_market(market);
    return Call(method, request);
  }

  // Passes on a market's events up to the one that is newest now, and resumes if the watch is cut.
  // Stops at the first error of `take`.
  absl::Status ReadEvents(v1::WatchEventsRequest request,
                          const std::function<absl::Status(const v1::Event&)>& take) const;

  // What the market's trial has shown in the periods between two times, which may be infinite.
  absl::StatusOr<TrialResult> MeasureTrial(const std::string& market, double from, double to) const;

 private:
  std::string address_;
  std::string token_;
  std::unique_ptr<Stub> stub_;
};

}  // namespace matcher::cli
