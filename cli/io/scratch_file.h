// A nameless file in $TMPDIR for data too large for memory. It vanishes with the process.
#pragma once

#include <cstdint>
#include <cstdio>
#include <functional>
#include <memory>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "google/protobuf/message_lite.h"

namespace matcher::cli {

// A private folder in $TMPDIR, for files that need names. It is removed with all that it holds.
class ScratchFolder {
 public:
  static absl::StatusOr<std::unique_ptr<ScratchFolder>> Create();
  ScratchFolder(const ScratchFolder&) = delete;
  ~ScratchFolder();

  std::string PathOf(const char* name) const { return path_ + "/" + name; }

 private:
  explicit ScratchFolder(std::string path) : path_(std::move(path)) {}

  std::string path_;
};

// Use one file either as a list of messages or as bytes at offsets.
class ScratchFile {
 public:
  static absl::StatusOr<ScratchFile> Create();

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
