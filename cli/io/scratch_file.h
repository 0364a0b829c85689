// A nameless file in $TMPDIR for data too large for memory. It vanishes with the process.
#pragma once

#include <cstdint>
#include <cstdio>
#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "google/protobuf/message_lite.h"

namespace matcher::cli {

// Use one file as a list of messages, as bytes at offsets, or through its path.
class ScratchFile {
 public:
  static absl::StatusOr<ScratchFile> Create();

  // It opens the file in this process only, and for as long as this object lives.
  std::string path() const;

  absl::Status Append(const google::protobuf::MessageLite& message);
  // Reads each message in turn into `message`, and calls `take`. Nothing may be appended later.
  absl::Status ForEach(google::protobuf::MessageLite& message,
                       const std::function<absl::Status()>& take);

  absl::Status WriteAt(uint64_t offset, const void* bytes, size_t size);
  absl::Status ReadAt(uint64_t offset, void* bytes, size_t size);

 private:
  struct Closer {
    void operator()(std::FILE* file) const { std::fclose(file); }
  };

  explicit ScratchFile(std::FILE* file) : file_(file) {}

  std::unique_ptr<std::FILE, Closer> file_;
};

}  // namespace matcher::cli
