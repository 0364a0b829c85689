#pragma once

#include "matcher/log/market_log.h"

namespace matcher::internal {

// A market compares names byte for byte, and so does a replay. This warns of a class, tag or
// attribute that one side asks for and the other has in another letter case or Unicode form.
void WarnOfSpellings(MarketLog& log);

}  // namespace matcher::internal
