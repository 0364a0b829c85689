#pragma once

#include "google/protobuf/arena.h"

namespace matcher::server {

// A message on the stack: building an event on the heap would cost more than deciding it.
template <typename Message>
class Scratch {
 public:
  Message* operator->() { return message_; }
  Message& operator*() { return *message_; }

 private:
  alignas(8) char block_[4096];
  google::protobuf::Arena arena_{block_, sizeof(block_)};
  Message* message_ = Message::default_instance().New(&arena_);
};

}  // namespace matcher::server
