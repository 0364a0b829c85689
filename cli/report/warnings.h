#pragma once

#include "cli/io/json.h"
#include "matcher/base/warning.h"

namespace matcher::cli {

// `json` with the keys `warnings` and `warning_codes`.
inline Json WithWarnings(Json json, const WarningList& warnings) {
  json["warnings"] = warnings.sentences();
  Json& codes = json["warning_codes"] = Json::array();
  for (WarningCode code : warnings.codes()) codes.push_back(WarningCodeName(code));
  return json;
}

}  // namespace matcher::cli
