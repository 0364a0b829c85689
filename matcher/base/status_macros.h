#pragma once

#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

#define RETURN_IF_ERROR(expression)                                                        \
  do {                                                                                     \
    if (absl::Status macro_status = (expression); !macro_status.ok()) return macro_status; \
  } while (false)

#define MATCHER_JOIN_INNER(a, b) a##b
#define MATCHER_JOIN(a, b) MATCHER_JOIN_INNER(a, b)

// NOLINTBEGIN(bugprone-macro-parentheses): `target` may be a declaration.
#define ASSIGN_OR_RETURN(target, expression)                                                  \
  auto MATCHER_JOIN(result_, __LINE__) = (expression);                                        \
  if (!MATCHER_JOIN(result_, __LINE__).ok()) return MATCHER_JOIN(result_, __LINE__).status(); \
  target = *std::move(MATCHER_JOIN(result_, __LINE__))
// NOLINTEND(bugprone-macro-parentheses)
