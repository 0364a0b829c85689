#include "tests/faults/simulation/allocations.h"

#include <cstdlib>
#include <new>
#include <utility>

namespace matcher::simulation {
namespace {

thread_local uint64_t countdown = 0;

}  // namespace

FailingAllocation::FailingAllocation(uint64_t number)
    : number_(number), outer_countdown_(std::exchange(countdown, number)) {}

FailingAllocation::~FailingAllocation() { countdown = outer_countdown_; }

bool FailingAllocation::has_failed() const { return number_ != 0 && countdown == 0; }

}  // namespace matcher::simulation

// NOLINTBEGIN(*-no-malloc,*-owning-memory)
void* operator new(std::size_t size) {
  using matcher::simulation::countdown;
  void* memory = countdown != 0 && --countdown == 0 ? nullptr : std::malloc(size);
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}

void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t /*size*/) noexcept { std::free(memory); }
// NOLINTEND(*-no-malloc,*-owning-memory)
