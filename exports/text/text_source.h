// The text of a file or of standard input, unpacked and decoded, a block at a time.
#pragma once

#include <iconv.h>

#include <cstddef>
#include <memory>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "exports/formats/unwrap.h"
#include "exports/read_options.h"

namespace matcher::internal {

class TextSource {
 public:
  // A byte-order mark outranks the options' encoding.
  static absl::StatusOr<TextSource> Open(const std::string& path, const ReadOptions& options);

  // Appends the next block to `text`; false at the end. The text is UTF-8 if `decoded()`, and
  // otherwise as the file has it.
  absl::StatusOr<bool> Read(std::string& text);

  bool decoded() const { return decoder_ != nullptr; }
  const std::string& name() const { return name_; }
  const Wrapping& wrapping() const { return source_.wrapping; }
  // The part of the file that is read; 0 if its size is unknown.
  double Fraction() const;

 private:
  struct Closer {
    void operator()(iconv_t decoder) const;
  };

  TextSource() = default;
  absl::Status ChooseDecoder(const std::string& encoding);
  absl::Status ReadBytes();
  absl::Status Decode(std::string& text);
  // Gives the character that the decoder holds back in case an accent follows.
  bool Flush(std::string& text);

  std::string name_;
  std::shared_ptr<File> file_;
  Unwrapped source_;
  std::string bytes_;  // Read, and not yet given out.
  bool ended_ = false;
  std::string encoding_;
  std::unique_ptr<void, Closer> decoder_;
};

}  // namespace matcher::internal
