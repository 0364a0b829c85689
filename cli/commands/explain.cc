#include <cmath>
#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/flags/help.h"
#include "cli/io/json.h"
#include "cli/io/terminal.h"
#include "exports/cell/date.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/times.h"

namespace matcher::cli {
namespace {

template <typename Time>
double SecondsOf(const Time& time) {
  return Seconds("", time).value_or(0);
}

std::string ReasonSentence(const v1::ExplainAgentResponse& why) {
  const std::string lack = FormatNumber(why.shortfall());
  switch (why.reason()) {
    case v1::WAIT_REASON_NOBODY_WAITS:
      return "nobody waits on the other side.";
    case v1::WAIT_REASON_NONE_COMPATIBLE:
      return "nobody on the other side is compatible.";
    case v1::WAIT_REASON_BELOW_MIN_UTILITY:
      return absl::StrCat("its best pair must be worth over ", lack, " more to pass min_utility.");
    case v1::WAIT_REASON_BELOW_THRESHOLD:
      return absl::StrCat("its best pair must be worth over ", lack,
                          " more for the policy to take it.");
    case v1::WAIT_REASON_POOL_TOO_SMALL:
      return absl::StrCat("the policy wants ", lack, " more to wait first.");
    case v1::WAIT_REASON_NEXT_BATCH:
      return "only a batch can match it.";
    case v1::WAIT_REASON_PAUSED:
      return "the market is paused.";
    case v1::WAIT_REASON_AWAITS_REMATCH:
      return "its best pair qualifies now, but did not when the policy last looked. `matcher apply "
             "--rematch` looks again.";
    case v1::WAIT_REASON_SCHEDULED:
      return "it is scheduled, and does not take part yet.";
    case v1::WAIT_REASON_PLANNED:
      return "the plan has a mate for it, but the seller need not leave yet.";
    default:
      return "of something that this program is too old to name.";
  }
}

std::vector<std::pair<const char*, uint64_t>> RuledOutCounts(const v1::RuledOut& counts) {
  return {{"class", counts.by_class()},         {"distance", counts.by_distance()},
          {"tags", counts.by_tags()},           {"ranges", counts.by_ranges()},
          {"exclusion", counts.by_exclusion()}, {"no_score", counts.unscored()},
          {"allow", counts.by_allow()},         {"start_time", counts.by_start_time()}};
}

class ExplainCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("Say why an agent is waiting, and for how much longer it may",
                   "matcher explain rides ann");
    flags.Argument("MARKET", *request_.mutable_market(), "The market's name");
    flags.Argument("AGENT", *request_.mutable_agent_id(), "The agent's id");
    flags.Add("--json", json_, kJsonHelp);
    connection_.server = kDefaultServer;
    connection_.Declare(flags);
  }

  absl::Status Run() override {
    if (request_.agent_id().empty()) return Invalid("explain needs a MARKET and an AGENT");
    ASSIGN_OR_RETURN(const Connection connection, Connection::Open(connection_));
    ASSIGN_OR_RETURN(const auto why, connection.Call(&Connection::Stub::ExplainAgent, request_));
    json_ ? PrintAsJson(why) : PrintAsText(why);
    return absl::OkStatus();
  }

 private:
  void PrintAsJson(const v1::ExplainAgentResponse& why) const {
    Json ruled_out;
    for (const auto& [cause, count] : RuledOutCounts(why.ruled_out())) ruled_out[cause] = count;
    const v1::Candidate& best = why.best();
    PrintJson({{"market", request_.market()},
               {"agent_id", request_.agent_id()},
               {"reason", v1::WaitReason_Name(why.reason())},
               {"best", why.has_best() ? Json{{"agent_id", best.agent_id()},
                                              {"utility", best.utility()},
                                              {"price", best.price()}}
                                       : Json()},
               {"shortfall", why.shortfall()},
               {"other_side", why.other_side()},
               {"ruled_out", ruled_out},
               {"place_in_line", why.place_in_line() > 0 ? Json(why.place_in_line()) : Json()},
               {"waited", SecondsOf(why.waited())},
               {"estimated_wait",
                why.has_estimated_wait() ? Json(SecondsOf(why.estimated_wait())) : Json()},
               {"next_look_time",
                why.has_next_look_time() ? Json(SecondsOf(why.next_look_time())) : Json()}});
  }

  void PrintAsText(const v1::ExplainAgentResponse& why) const {
    Say(absl::StrCat(Quote(request_.agent_id()), " has waited ",
                     FormatSeconds(SecondsOf(why.waited())), ", because ", ReasonSentence(why)));
    if (const v1::Candidate& best = why.best(); why.has_best()) {
      Say(absl::StrCat(
          why.reason() == v1::WAIT_REASON_PLANNED ? "Its planned" : "Its best", " mate is ",
          Quote(best.agent_id()), ", with a utility of ", FormatNumber(best.utility()),
          best.price() != 0 ? " and a price of " + FormatNumber(best.price()) : "", "."));
    }
    std::vector<std::string> causes;
    for (const auto& [cause, count] : RuledOutCounts(why.ruled_out())) {
      if (count > 0)
        causes.push_back(
            absl::StrCat(FormatCount(count), " by ",
                         absl::StrReplaceAll(cause, {{"no_", "a missing "}, {"_", " "}})));
    }
    if (!causes.empty())
      Say(absl::StrCat("Of the ", FormatCount(why.other_side()),
                       " on the other side, these are ruled out: ", absl::StrJoin(causes, ", "),
                       "."));
    if (why.place_in_line() > 0)
      Say(absl::StrCat("It is number ", FormatCount(why.place_in_line()),
                       " in line, among those who want the same mates."));
    if (const double time = SecondsOf(why.next_look_time()); why.has_next_look_time())
      Say(absl::StrCat("The market looks at it again at ",
                       internal::FormatDate(std::floor(time)).value_or(ShortestText(time)), "."));
    if (why.reason() == v1::WAIT_REASON_SCHEDULED) return;
    Say(why.has_estimated_wait() ? absl::StrCat("It has an even chance of a match within another ",
                                                FormatSeconds(SecondsOf(why.estimated_wait())), ".")
                                 : "There is too little to go on for an estimate of its wait.");
  }

  v1::ExplainAgentRequest request_;
  ConnectionOptions connection_;
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> MakeExplain() { return std::make_unique<ExplainCommand>(); }

}  // namespace matcher::cli
