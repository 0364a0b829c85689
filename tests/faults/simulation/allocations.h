// Makes one chosen allocation of this thread fail. Linking it replaces operator new.
#pragma once

#include <cstdint>

namespace matcher::simulation {

// While it lives, the allocation of this number, from 1, throws std::bad_alloc; with 0, none does.
// An outer one pauses meanwhile.
class FailingAllocation {
 public:
  explicit FailingAllocation(uint64_t number);
  FailingAllocation(const FailingAllocation&) = delete;
  ~FailingAllocation();

  bool has_failed() const;

 private:
  const uint64_t number_;
  const uint64_t outer_countdown_;
};

}  // namespace matcher::simulation
