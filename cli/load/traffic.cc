#include "cli/load/traffic.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "google/protobuf/util/time_util.h"

namespace matcher::cli {
namespace {

constexpr uint64_t kScoresPerAgent = 10;
constexpr double kCityDegrees = 0.2;

std::string AgentId(bool buyer, uint64_t number) {
  return absl::StrCat(buyer ? "buyer-" : "seller-", number);
}

}  // namespace

v1::MarketConfig SteadyMarket(const std::string& name) {
  v1::MarketConfig config;
  config.set_name(name);
  config.mutable_utility()->mutable_dot()->set_dimensions(64);
  config.mutable_policy()->mutable_greedy();
  config.set_min_utility(-64);  // Below every product, so that any pair can match.
  return config;
}

v1::ArriveRequest Traffic::Next(v1::Side side) {
  const bool buyer = side == v1::SIDE_BUYER;
  v1::ArriveRequest request;
  request.set_market(config_.name());
  request.set_request_id(absl::StrCat(absl::Hex(random_.Bits(), absl::kZeroPad16)));
  if (config_.clock() == v1::CLOCK_EVENT_TIME)
    *request.mutable_event_time() = google::protobuf::util::TimeUtil::GetCurrentTime();
  v1::Agent& agent = *request.mutable_agent();
  agent.set_id(AgentId(buyer, buyer ? buyers_++ : sellers_++));
  agent.set_side(side);
  if (config_.utility().has_dot()) {
    for (uint32_t i = 0; i < config_.utility().dot().dimensions(); ++i)
      agent.add_features(static_cast<float>(2 * random_.Uniform() - 1));
  } else if (config_.utility().has_surplus()) {
    agent.set_value(buyer ? 20 * random_.Exponential() : 0);
    agent.mutable_location()->set_latitude(kCityDegrees * random_.Uniform());
    agent.mutable_location()->set_longitude(kCityDegrees * random_.Uniform());
  } else {
    const uint64_t others = buyer ? sellers_ : buyers_;
    for (uint64_t other = others - std::min(others, kScoresPerAgent); other < others; ++other) {
      v1::Score& score = *agent.add_scores();
      score.set_agent_id(AgentId(!buyer, other));
      score.set_utility(random_.Exponential());
    }
  }
  return request;
}

}  // namespace matcher::cli
