// A queue of keyed values, packed into blocks. A busy market keeps millions of them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <list>
#include <memory>
#include <string_view>

namespace matcher::server {

// Entries never move. A copy shares the blocks, so it is cheap, and may go to another thread.
class ExpiringQueue {
  struct Block {
    std::shared_ptr<char> memory;
    const char* begin = nullptr;
    char* end = nullptr;
    size_t room = 0;
  };

 public:
  struct Draft {
    std::string_view key;
    uint64_t token = 0;
    std::string_view value;
    double wall_time = 0;
  };

  // Its key follows it in memory, and its value ends where the next entry begins. The two parties
  // to a match have the same value, which the second then shares with the first.
  class Entry {
   public:
    Entry(const Entry&) = delete;

    std::string_view key() const { return {reinterpret_cast<const char*>(this + 1), key_bytes_}; }
    std::string_view value() const {
      return {reinterpret_cast<const char*>(this) + (shares_ ? 0 : size()) - value_bytes_,
              value_bytes_};
    }
    uint64_t token() const { return token_; }
    double wall_time() const { return wall_time_; }
    Draft draft() const { return {key(), token_, value(), wall_time_}; }

   private:
    friend class ExpiringQueue;
    Entry(const Draft& draft, bool shares);
    size_t size() const { return SizeOf(key_bytes_ + (shares_ ? 0 : size_t{value_bytes_})); }
    static size_t SizeOf(size_t text_bytes) {
      return (sizeof(Entry) + text_bytes + alignof(Entry) - 1) & -alignof(Entry);
    }

    uint64_t token_;
    double wall_time_;
    uint32_t key_bytes_;
    uint32_t value_bytes_ : 31;
    uint32_t shares_ : 1;
  };

  // Oldest first.
  class Iterator {
   public:
    const Entry& operator*() const { return *operator->(); }
    const Entry* operator->() const {
      return reinterpret_cast<const Entry*>(block_->begin + offset_);
    }
    Iterator& operator++();
    bool operator==(const Iterator&) const = default;

   private:
    friend class ExpiringQueue;
    explicit Iterator(std::list<Block>::const_iterator block) : block_(block) {}

    std::list<Block>::const_iterator block_;
    size_t offset_ = 0;
  };

  ExpiringQueue() = default;
  ExpiringQueue(const ExpiringQueue& other);
  ExpiringQueue(ExpiringQueue&&) = default;
  ExpiringQueue& operator=(ExpiringQueue&&) = default;

  const Entry& Add(const Draft& draft);
  void DropOldest();
  // Large blocks are faster, but only small ones can reuse the memory that departed agents freed.
  // Use small blocks when memory is short.
  void UseSmallBlocks(bool small) { small_blocks_ = small; }

  Iterator begin() const { return Iterator(blocks_.begin()); }
  Iterator end() const { return Iterator(blocks_.end()); }
  bool empty() const { return blocks_.empty(); }
  size_t bytes() const { return bytes_; }
  // As if no value were shared, as in a snapshot.
  size_t unshared_bytes() const { return bytes_ + shared_bytes_; }

 private:
  std::list<Block> blocks_;  // None is empty.
  size_t bytes_ = 0;
  size_t shared_bytes_ = 0;
  const Entry* last_ = nullptr;  // Null unless the next entry could share its value.
  bool small_blocks_ = false;
};

}  // namespace matcher::server
