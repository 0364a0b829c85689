#include "cli/connection.h"

#include "grpcpp/create_channel.h"
#include "matcher/base/errors.h"

namespace matcher::cli {

void ConnectionOptions::Declare(Flags& flags) {
  flags.Section("Reaching a server");
  flags.Add("--server ADDR", server, "HOST:PORT of a Matcher server");
}

absl::StatusOr<Connection> Connection::Open(const ConnectionOptions& options) {
  if (options.server.empty()) return Invalid("--server HOST:PORT is missing");
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(64 << 20);  // Room for an event with all its scores.
  Connection connection;
  connection.address_ = options.server;
  connection.stub_ = v1::MatcherService::NewStub(
      grpc::CreateCustomChannel(options.server, grpc::InsecureChannelCredentials(), arguments));
  return connection;
}

std::unique_ptr<grpc::ClientContext> Connection::NewContext() const {
  return std::make_unique<grpc::ClientContext>();
}

absl::Status Connection::Check(const grpc::Status& status) const {
  if (status.ok()) return absl::OkStatus();
  return At(absl::StrCat("the server at ", address_),
            {static_cast<absl::StatusCode>(status.error_code()), status.error_message()});
}

absl::Status Connection::ReadEvents(
    v1::WatchEventsRequest request,
    const std::function<absl::Status(const v1::Event&)>& take) const {
  request.set_stop_at_end(true);
  const std::unique_ptr<grpc::ClientContext> context = NewContext();
  const auto stream = stub().WatchEvents(context.get(), request);
  absl::Status status;
  for (v1::WatchEventsResponse response; stream->Read(&response);) {
    for (const v1::Event& event : response.events()) {
      if (status.ok()) status = take(event);
    }
    if (!status.ok()) context->TryCancel();
  }
  status.Update(Check(stream->Finish()));
  return status;
}

}  // namespace matcher::cli
