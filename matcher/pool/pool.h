#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "matcher/base/hash_tables.h"
#include "matcher/pool/index.h"
#include "matcher/pool/shortlist.h"
#include "matcher/pool/waiter.h"

namespace matcher::internal {

// The searchable agents of one side. It does not own them. Insert and Remove never scan.
class Pool {
 public:
  Pool() = default;
  explicit Pool(std::unique_ptr<Index> index) : index_(std::move(index)) {}

  // A waiter must not change while it is in the pool, and can be in only one.
  void Insert(Waiter& waiter) {
    waiter.slot = static_cast<uint32_t>(slots_.size());
    slots_.push_back(&waiter);
    if (waiter.classes != ClassBits{}) {
      ++classed_[waiter.classes];
    } else {
      ++plain_;
    }
    if (indexed_) index_->Append(waiter);
  }

  void Remove(Waiter& waiter) {
    if (indexed_) index_->Remove(waiter, *slots_.back());
    slots_[waiter.slot] = slots_.back();
    slots_.back()->slot = waiter.slot;
    slots_.pop_back();
    waiter.slot = kNowhere;
    if (waiter.classes == ClassBits{}) {
      --plain_;
    } else if (--classed_[waiter.classes] == 0) {
      classed_.erase(waiter.classes);
    }
  }

  // An index is built far sooner at once than agent by agent. The first needs a new pool, which
  // then must not be searched until the second.
  void PutOffIndexing() { indexed_ = false; }
  void BuildIndex() {
    if (!std::exchange(indexed_, true)) index_->Build(slots_);
  }

  void Search(Shortlist& shortlist) const {
    if (!slots_.empty()) index_->Search(slots_, shortlist);
  }

  void SearchMany(std::span<Shortlist> shortlists) const {
    if (!slots_.empty()) index_->SearchMany(slots_, shortlists);
  }

  size_t CountCompatibleClasses(const ClassBits& seeker) const {
    size_t count = seeker.CompatibleWith({}) ? plain_ : 0;
    for (const auto& [classes, members] : classed_) {
      if (seeker.CompatibleWith(classes)) count += members;
    }
    return count;
  }

  // In an order that depends on history: never let it decide anything.
  std::vector<Waiter*> waiters() const { return slots_.ToVector(); }
  const Waiter& at(size_t slot) const { return *slots_[slot]; }
  size_t size() const { return slots_.size(); }
  const Index& index() const { return *index_; }

 private:
  std::unique_ptr<Index> index_;
  bool indexed_ = true;
  Slots slots_;
  size_t plain_ = 0;  // Agents that name no class at all.
  HashMap<ClassBits, size_t> classed_;
};

}  // namespace matcher::internal
