#pragma once

namespace matcher {
namespace wide_vectors {

#if defined(__x86_64__) && defined(__GNUC__)
// Fused multiply-add stays off, so results are bit-identical with and without AVX2.
template <typename Work>
[[gnu::target("avx2"), gnu::flatten]] void RunWithAvx2(Work& work) {
  work();
}
#endif

}  // namespace wide_vectors

// Runs plain loops that the compiler vectorises, with AVX2 if this CPU has it.
template <typename Work>
void WithWideVectors(Work work) {
#if defined(__x86_64__) && defined(__GNUC__)
  if (__builtin_cpu_supports("avx2")) return wide_vectors::RunWithAvx2(work);
#endif
  work();
}

}  // namespace matcher
