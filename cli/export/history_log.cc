#include "cli/export/history_log.h"

#include "exports/writer.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/times.h"

namespace matcher::cli {

absl::Status WriteScores(ScratchFile& scores, bool dated, const std::string& path) {
  ASSIGN_OR_RETURN(PairsWriter writer, PairsWriter::Open(path, /*timed=*/true));
  v1::Match pair;
  RETURN_IF_ERROR(scores.ForEach(pair, [&]() -> absl::Status {
    ASSIGN_OR_RETURN(const double time, Seconds("match_time", pair.match_time()));
    writer.Write(pair.buyer_id(), pair.seller_id(), pair.utility(), time, dated, pair.id());
    return absl::OkStatus();
  }));
  return writer.Close();
}

}  // namespace matcher::cli
