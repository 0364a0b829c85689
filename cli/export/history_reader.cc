#include "cli/export/history_reader.h"

#include <cmath>
#include <cstdint>
#include <optional>
#include <utility>

#include "absl/container/btree_map.h"
#include "absl/strings/numbers.h"
#include "absl/strings/strip.h"
#include "exports/cell/date.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/config.h"
#include "matcher/text/duration.h"
#include "proto/convert/config.h"
#include "proto/convert/times.h"

namespace matcher::cli {
namespace {

absl::StatusOr<double> ParseTime(absl::string_view flag, const std::string& text, double now,
                                 double if_empty) {
  if (text.empty()) return if_empty;
  if (double seconds = 0; absl::SimpleAtod(text, &seconds) && std::isfinite(seconds))
    return seconds;
  if (absl::string_view rest = text; absl::ConsumePrefix(&rest, "-")) {
    if (const absl::StatusOr<double> ago = ParseDuration(rest); ago.ok()) return now - *ago;
  }
  if (const auto date = internal::ParseDate(text, internal::DateOrder::kYearFirst)) return *date;
  return Invalid(flag, ": ", Quote(text),
                 " is not a time such as 2026-03-25T19:28, 1774466880 or -1h");
}

std::string RetentionWarning(uint64_t dropped, std::optional<double> first_time) {
  std::string warning =
      absl::StrCat("Retention has dropped the first ", FormatCount(dropped), " events");
  if (first_time) {
    absl::StrAppend(&warning, ", so agents that arrived before ",
                    internal::FormatDate(*first_time).value_or(ShortestText(*first_time)),
                    " are missing");
  }
  return warning + '.';
}

class Earnings {
 public:
  explicit Earnings(History& history) : history_(history) {}

  // After the log has taken the event.
  void Add(const v1::Event& event) {
    const v1::Match& match = event.matched();
    if (event.has_matched() && history_.log->Keeps(match.buyer().token()) &&
        history_.log->Keeps(match.seller().token())) {
      history_.utility += recent_[match.id()] = match.utility();
      ++history_.matches;
      if (recent_.size() > MarketConfig().max_waiting) recent_.erase(recent_.begin());
    } else if (const auto undone = recent_.extract(event.declined().match_id())) {
      history_.utility -= undone.mapped();
      --history_.matches;
    }
  }

 private:
  History& history_;
  absl::btree_map<uint64_t, double> recent_;
};

absl::Status ReadKeptEvents(const Connection& connection, const std::string& name, bool scores,
                            double from, History& history, std::vector<std::string>& warnings) {
  ASSIGN_OR_RETURN(const auto market, connection.CallOn(&Connection::Stub::GetMarket, name));
  v1::WatchEventsRequest request;
  request.set_market(name);
  request.set_market_id(market.market_id());
  request.set_include_scores(scores);
  request.set_after_sequence(market.first_sequence() - 1);
  std::optional<double> first_time;
  Earnings earnings(history);
  RETURN_IF_ERROR(connection.ReadEvents(request, [&](const v1::Event& event) -> absl::Status {
    if (!first_time) {
      ASSIGN_OR_RETURN(first_time, Seconds("event_time", event.event_time()));
    }
    RETURN_IF_ERROR(history.log->Add(event));
    earnings.Add(event);
    return absl::OkStatus();
  }));
  if (request.after_sequence() > 0 && from <= first_time.value_or(kNever))
    warnings.push_back(RetentionWarning(request.after_sequence(), first_time));
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<History> ReadHistory(const Connection& connection,
                                    const v1::GetMarketResponse& market,
                                    const HistoryRequest& request,
                                    std::vector<std::string>& warnings) {
  ASSIGN_OR_RETURN(const double now, Seconds("market_time", market.market_time()));
  ASSIGN_OR_RETURN(const double from, ParseTime("--from", request.from, now, -kNever));
  ASSIGN_OR_RETURN(const double to, ParseTime("--to", request.to, now, kNever));
  if (from >= to) return Invalid("--from must be before --to");
  const bool values = NeedsOf(market.config()).value != BySide<bool>{};
  // It starts again if retention drops events before they are read.
  constexpr int kAttempts = 5;
  absl::Status status;
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    History history{.now = market.has_market_time() ? now : -kNever, .from = from, .to = to};
    ASSIGN_OR_RETURN(history.log,
                     request.events ? MakeEventLog(from, to) : MakeVisitLog(from, to, values));
    status =
        ReadKeptEvents(connection, market.config().name(), request.scores, from, history, warnings);
    if (status.ok()) return history;
    if (!absl::IsOutOfRange(status)) return status;
  }
  return At("retention overtook the export", absl::UnavailableError(status.message()));
}

}  // namespace matcher::cli
