// The client's side of the Connect protocol, written from its specification.
#pragma once

#include <memory>
#include <string>

#include "absl/status/status.h"

namespace matcher {

// One call, on a connection of its own. Dropping it cancels it.
class ConnectCall {
 public:
  // Sends the whole request. `codec` is "proto" or "json", and a stream's body is its envelopes.
  ConnectCall(const std::string& address, const std::string& path, const std::string& codec,
              bool streams, const std::string& body);
  ~ConnectCall();

  bool Read(std::string& message);
  // After Read has returned false.
  absl::Status Finish() const;

 private:
  class State;
  std::unique_ptr<State> state_;
};

std::string Envelope(const std::string& message);

// The HTTP status of a GET, or 0 if nothing answers.
int StatusOfGet(const std::string& address, const std::string& path);

}  // namespace matcher
