#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "google/protobuf/descriptor.h"

namespace matcher::server {

// The binary form of a request that is given in protobuf's JSON mapping. An error names the field.
// A null leaves a field unset, but is refused in a list, a map or a config.
//
// Protobuf's own parser is not used. Debian's version reads a null in a map as 0, drops one from a
// list, flattens nested lists, and takes 300 bytes for each open bracket.
absl::StatusOr<std::string> BinaryFromJson(std::string_view json,
                                           const google::protobuf::Descriptor& type);

}  // namespace matcher::server
