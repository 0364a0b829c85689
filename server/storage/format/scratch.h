#pragma once

#include "google/protobuf/arena.h"

namespace matcher::server {

// An arena that starts on the stack: building an event on the heap would cost more than deciding
// it.
class ScratchArena {
 public:
  google::protobuf::Arena* get() { return &arena_; }

 private:
  alignas(8) char block_[4096];
  google::protobuf::Arena arena_{block_, sizeof(block_)};
};

// One message in such an arena.
template <typename Message>
class Scratch {
 public:
  Message* operator->() { return message_; }
  Message& operator*() { return *message_; }

 private:
  ScratchArena arena_;
  Message* message_ = Message::default_instance().New(arena_.get());
};

}  // namespace matcher::server
