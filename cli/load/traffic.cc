#include "cli/load/traffic.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "google/protobuf/util/time_util.h"
#include "proto/convert/config.h"

namespace matcher::cli {
namespace {

constexpr uint64_t kScoresPerAgent = 10;
constexpr uint32_t kUnstatedDimensions = 8;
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

Traffic::Traffic(v1::MarketConfig config) : config_(std::move(config)), needs_(NeedsOf(config_)) {}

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
  if (needs_.features) {
    const uint32_t stated = config_.utility().dot().dimensions();
    for (uint32_t i = 0; i < (stated > 0 ? stated : kUnstatedDimensions); ++i)
      agent.add_features(static_cast<float>(2 * random_.Uniform() - 1));
  }
  if (needs_.value.buyer || needs_.value.seller)
    agent.set_value(buyer ? 20 * random_.Exponential() : 0);
  for (const std::string& name : needs_.attributes[buyer ? Side::kBuyer : Side::kSeller])
    (*agent.mutable_attributes())[name] = random_.Uniform();
  if (needs_.location) {
    agent.mutable_location()->set_latitude(kCityDegrees * random_.Uniform());
    agent.mutable_location()->set_longitude(kCityDegrees * random_.Uniform());
  }
  if (needs_.scores) {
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
