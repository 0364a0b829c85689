#include "tests/faults/simulation/traders.h"

#include <tuple>
#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "google/protobuf/text_format.h"
#include "proto/convert/times.h"
#include "server/rpc/calls.h"

namespace matcher::simulation {
namespace {

// In the order of Traders::Request.
using Responses = std::tuple<v1::ArriveResponse, v1::WithdrawResponse, v1::UpdateAgentResponse,
                             v1::DeclineMatchResponse, v1::AcceptMatchResponse>;

template <typename Asked>
auto ResponseTo(const Asked&) {
  constexpr size_t kIndex = []<typename... All>(std::variant<All...>*) {
    size_t index = 0;
    (void)((std::is_same_v<All, Asked> || (++index, false)) || ...);
    return index;
  }(static_cast<Traders::Request*>(nullptr));
  return std::tuple_element_t<kIndex, Responses>();
}

std::string Hex(const google::protobuf::Message& message) {
  return " x" + absl::BytesToHexString(message.SerializeAsString());
}

bool Always() { return true; }

}  // namespace

const std::vector<std::string>& Traders::Names() {
  static const std::vector<std::string> kNames = {"greedy", "offers", "batch", "plan"};
  return kNames;
}

absl::Status Traders::Create(server::Markets& markets, const std::string& name) {
  const std::map<std::string, std::string> rules = {
      {"greedy", "utility { surplus {} } policy { greedy {} }"},
      {"batch", "utility { surplus {} } policy { batch { window { nanos: 500000000 } } }"},
      {"plan", R"(utility { formula: 'buyer.value - seller.value - start_in' }
                  policy { plan { window { nanos: 500000000 } } } lookahead { seconds: 1 }
                  travel_time: '0.1 * seller.value')"},
      {"offers", R"(utility { surplus {} } allow: 'seller.value < 7 || buyer.waited > 0.5'
                    priority: 'seller.waited' recheck { nanos: 300000000 }
                    policy { utility_threshold { buyer: 3 } } max_wait { seconds: 1 }
                    offer { timeout { seconds: 2 } retry_after { nanos: 500000000 }
                            accepted_by: [SIDE_BUYER, SIDE_SELLER] })"}};
  v1::CreateMarketRequest request;
  google::protobuf::TextFormat::ParseFromString(
      absl::StrCat("request_id: 'create' config { name: '", name, "' ", rules.at(name),
                   " request_window { seconds: 300 }"
                   " decline_window { seconds: 86400 } }"),
      &request);
  v1::CreateMarketResponse response;
  return server::Call(markets, request, response);
}

v1::Agent Traders::Terms(const std::string& name, const std::string& id,
                         const std::string& request_id) {
  v1::Agent agent;
  agent.set_id(id);
  agent.set_metadata(request_id);
  agent.set_value(10 * random_.Uniform());
  agent.mutable_ttl()->set_seconds(static_cast<int64_t>(random_.Below(8)));
  if ((name != "plan" && name != "offers") || random_.Below(3) == 0) return agent;
  const double ready = date_() + 2 * random_.Uniform();
  SetSeconds(ready, agent.mutable_ready_time());
  SetSeconds(ready + 3 * random_.Uniform(), agent.mutable_latest_start_time());
  return agent;
}

v1::ArriveRequest Traders::NewArrival(const std::string& name) {
  v1::ArriveRequest request;
  request.set_market(name);
  request.set_request_id(absl::StrCat(++requests_));
  *request.mutable_agent() =
      Terms(name, absl::StrCat("a", random_.Below(30)), request.request_id());
  request.mutable_agent()->set_side(random_.Below(2) == 0 ? v1::SIDE_BUYER : v1::SIDE_SELLER);
  return request;
}

Traders::Request Traders::NewWrite(const std::string& name) {
  const Knowledge& known = known_[name];
  const auto named = [&](auto request) {
    request.set_market(name);
    request.set_request_id(absl::StrCat(++requests_));
    return request;
  };
  const size_t choice = random_.Below(12);
  if (choice < 2 && !known.visits.empty()) {
    const auto& [id, token] = Recent(known.visits);
    if (choice == 0) {
      auto withdrawal = named(v1::WithdrawRequest());
      withdrawal.set_agent_id(id);
      withdrawal.set_token(token);
      return withdrawal;
    }
    auto update = named(v1::UpdateAgentRequest());
    update.set_token(token);
    *update.mutable_agent() = Terms(name, id, update.request_id());
    return update;
  }
  if (choice == 2 && !known.matches.empty()) {
    auto decline = named(v1::DeclineMatchRequest());
    decline.set_match_id(Recent(known.matches));
    decline.set_return_buyer(random_.Below(3) != 0);
    decline.set_return_seller(random_.Below(3) != 0);
    if (random_.Below(3) == 0) decline.mutable_ttl()->set_seconds(3);
    return decline;
  }
  if (choice < 6 && name == "offers" && !known.matches.empty()) {
    auto acceptance = named(v1::AcceptMatchRequest());
    acceptance.set_match_id(known.matches.back());
    acceptance.set_side(random_.Below(2) == 0 ? v1::SIDE_BUYER : v1::SIDE_SELLER);
    return acceptance;
  }
  return NewArrival(name);
}

void Traders::Act(server::Markets& markets, const std::string& name, const Delivered& delivered) {
  Knowledge& known = known_[name];
  const size_t choice = random_.Below(12);
  if (choice < 2) {
    ReadStats(markets, name, delivered);
  } else if (choice == 2) {
    ReadEvents(markets, name, "watched", known.watched, delivered);
  } else if (choice == 3 && !known.answered.empty()) {
    Send(markets, Request(known.answered[random_.Below(known.answered.size())]), delivered);
  } else if (choice < 8 && !known.unanswered.empty()) {
    const Request retry = std::move(known.unanswered.front());
    known.unanswered.pop_front();
    Send(markets, retry, delivered);
  } else {
    Send(markets, NewWrite(name), delivered);
  }
}

void Traders::Send(server::Markets& markets, const Request& request, const Delivered& delivered) {
  std::visit(
      [&](const auto& asked) {
        auto response = ResponseTo(asked);
        const absl::Status status = serve_([&] { return server::Call(markets, asked, response); });
        Note(asked, delivered() ? status : absl::UnavailableError(""), response);
      },
      request);
}

template <typename Asked, typename Response>
void Traders::Note(const Asked& request, const absl::Status& status, const Response& response) {
  Knowledge& known = known_[request.market()];
  (absl::IsUnavailable(status) ? known.unanswered.emplace_back() : known.answered.emplace_back()) =
      request;
  if (absl::IsUnavailable(status)) return;
  transcript_ << "answer " << request.market() << ' '
              << absl::StripSuffix(Asked::descriptor()->name(), "Request") << ' '
              << absl::StatusCodeToString(status.code()) << Hex(request) << Hex(response) << '\n';
  if constexpr (std::is_same_v<Asked, v1::ArriveRequest>) {
    if (!status.ok()) return;
    known.acknowledged = std::max(known.acknowledged, response.token());
    known.visits.emplace_back(request.agent().id(), response.token());
    if (response.has_match()) known.matches.push_back(response.match().id());
  }
}

Traders::Item Traders::BeginItem(std::shared_ptr<server::HostedMarket> market,
                                 const std::string& name) {
  Item item{std::move(market), NewArrival(name)};
  v1::ArriveStreamRequest streamed;
  std::ignore = streamed.ParseFromString(item.request.SerializeAsString());
  const absl::Status served = serve_([&] {
    item.decision = server::DecideItem(*item.market, streamed, item.response);
    return absl::OkStatus();
  });
  if (!served.ok()) item.decision = {served};
  return item;
}

void Traders::EndItem(const Item& item, const absl::Status& commit) {
  v1::ArriveResponse response;
  response.set_token(item.response.token());
  if (item.response.has_match()) *response.mutable_match() = item.response.match();
  Note(item.request, commit, response);
}

bool Traders::ReadStats(server::Markets& markets, const std::string& name,
                        const Delivered& delivered) {
  const uint64_t floor = known_[name].acknowledged;
  v1::GetStatsRequest request;
  request.set_market(name);
  v1::GetStatsResponse response;
  if (!serve_([&] { return server::Call(markets, request, response); }).ok() || !delivered())
    return false;
  transcript_ << "stats " << name << ' ' << floor << Hex(response) << '\n';
  return true;
}

bool Traders::ReadEvents(server::Markets& markets, const std::string& name, const char* kind,
                         uint64_t& after, const Delivered& delivered) {
  const auto market = markets.Find(name);
  if (!market.ok()) return false;
  const std::shared_ptr<server::DurableEvents> history = (*market)->durable_events();
  const auto span = history->span();
  if (!span.ok()) return false;
  for (server::DurableEvents::Cursor cursor{after}; after < span->tail.sequence;
       after = cursor.after_sequence) {
    v1::WatchEventsResponse page;
    if (!history->Read(cursor, UINT64_MAX, /*include_scores=*/false, page).ok() ||
        page.events().empty() || !delivered())
      return false;
    transcript_ << kind << ' ' << name << Hex(page) << '\n';
  }
  return true;
}

bool Traders::Retry(server::Markets& markets, const std::string& name) {
  Knowledge& known = known_[name];
  for (const Request& request : std::exchange(known.unanswered, {})) Send(markets, request, Always);
  return known.unanswered.empty() && ReadStats(markets, name, Always);
}

bool Traders::Finish(server::Markets& markets, const std::string& name) {
  Knowledge& known = known_[name];
  uint64_t from_start = 0;
  return ReadStats(markets, name, Always) &&
         ReadEvents(markets, name, "watched", known.watched, Always) &&
         ReadEvents(markets, name, "events", from_start, Always);
}

}  // namespace matcher::simulation
