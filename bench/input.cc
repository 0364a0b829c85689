#include "bench/input.h"

#include <cstdio>
#include <filesystem>
#include <fstream>
#include <system_error>

#include "benchmark/benchmark.h"

namespace matcher::bench {
namespace {

std::vector<double>& Numbers() {
  static std::vector<double> numbers;
  return numbers;
}

bool ReadNumbers(const char* path) {
  std::error_code error;
  const auto bytes = std::filesystem::file_size(path, error);
  if (error || bytes == 0 || bytes % sizeof(double) != 0) return false;
  Numbers().resize(bytes / sizeof(double));
  std::ifstream file(path, std::ios::binary);
  file.read(reinterpret_cast<char*>(Numbers().data()), static_cast<std::streamsize>(bytes));
  return file.good();
}

}  // namespace

const std::vector<double>& Input() { return Numbers(); }

}  // namespace matcher::bench

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  if (argc != 2 || !matcher::bench::ReadNumbers(argv[1])) {
    std::fputs("Give one readable file of doubles, or run this through ./dev bench\n", stderr);
    return 2;
  }
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
}
