// Runs the fuzz target, which aborts on a broken promise, on the corpus cut at every length.
#include <gtest/gtest.h>

#include <cstdint>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <vector>

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size);

namespace {

TEST(Corpus, EveryPrefixIsReadOrRefused) {
  int files = 0;
  for (const auto& entry : std::filesystem::directory_iterator("tests/exports/corpus")) {
    std::ifstream file(entry.path(), std::ios::binary);
    const std::vector<uint8_t> bytes(std::istreambuf_iterator<char>(file), {});
    for (size_t size = 1; size <= bytes.size(); ++size) LLVMFuzzerTestOneInput(bytes.data(), size);
    ++files;
  }
  EXPECT_GT(files, 0);
}

}  // namespace
