// Each unary RPC, its refusals and its retries.
#include <atomic>
#include <cmath>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/match.h"
#include "tests/server/fixture.h"

namespace matcher {
namespace {

using CallsTest = ServerTest;

std::string Config(const std::string& fields) {
  return absl::StrCat("config { ", kGreedy, fields, " } ");
}

TEST_F(CallsTest, AnswersHealth) {
  Start();
  const std::string check = "/grpc.health.v1.Health/Check";
  EXPECT_TRUE(client->Serving());
  EXPECT_EQ(client->Exchange(check, "").value(), "\x08\x01");  // The whole server: SERVING.
  EXPECT_TRUE(Refused(client->Exchange(check, "\x0a\x05other"), Code::kNotFound, ""));
}

TEST_F(CallsTest, ReflectionListsAndDescribesTheService) {
  Start();
  const auto reflect = [&](const std::string& request) {
    return client
        ->Exchange("/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo", request)
        .value();
  };
  // The requests are {list_services: "*"} and {file_containing_symbol: NAME}.
  EXPECT_TRUE(absl::StrContains(reflect("\x3a\x01*"), "matcher.v1.MatcherService"));
  const std::string files = reflect("\x22\x19matcher.v1.MatcherService");
  EXPECT_TRUE(absl::StrContains(files, "ArriveStreamRequest"));
  EXPECT_TRUE(absl::StrContains(files, "google.protobuf.Timestamp"));
}

TEST_F(CallsTest, RefusesBadOptionsAndATakenPort) {
  Start();
  EXPECT_TRUE(absl::StartsWith(ServerOptions().listen, "127.0.0.1:"));
  EXPECT_TRUE(
      Refused(Server::Start({.listen = server->address()}), Code::kUnavailable, "cannot listen"));
  for (const char* listen : {"127.0.0.1", "127.0.0.1:65536", "127.0.0.1:x"}) {
    EXPECT_TRUE(Refused(Server::Start({.listen = listen}), Code::kInvalidArgument, "HOST:PORT"));
  }
  const auto config = Parse<v1::MarketConfig>(kGreedy);
  EXPECT_TRUE(Refused(Server::Start({.listen = "127.0.0.1:0", .markets = {config, config}}),
                      Code::kInvalidArgument, "two configs"));
  EXPECT_TRUE(Refused(Server::Start({.listen = "127.0.0.1:0", .markets = {v1::MarketConfig()}}),
                      Code::kInvalidArgument, "market \"default\": utility"));
}

TEST_F(CallsTest, CreatesListsAndDeletesMarkets) {
  Start();
  for (const std::string name : {"c", "a", "d", "b"})
    ASSERT_OK(client->CreateMarket(Config("name: '" + name + "'")));
  EXPECT_TRUE(
      Refused(client->CreateMarket(Config("name: 'a'")), Code::kAlreadyExists, "config.name"));
  ASSERT_OK(client->Arrive("market: 'b' " + Buyer("ann")));
  EXPECT_TRUE(
      Has(client->GetMarket("market: 'b'"),
          "config { name: 'b' } first_sequence: 1 last_sequence: 1 market_time { seconds: 1000 }"));
  ASSERT_OK(client->DeleteMarket("market: 'b'"));
  EXPECT_TRUE(Has(client->ListMarkets("page_size: 2"),
                  "markets { name: 'a' } markets { name: 'c' } next_page_token: 'c'"));
  const auto last = client->ListMarkets("page_size: 1 page_token: 'c'");
  EXPECT_TRUE(Has(last, "markets { name: 'd' }"));
  EXPECT_EQ(last->next_page_token(), "");
  EXPECT_TRUE(Refused(client->GetStats("market: 'b'"), Code::kNotFound, "market \"b\""));
  EXPECT_TRUE(Refused(client->DeleteMarket("market: 'b'"), Code::kNotFound, "market \"b\""));
  ASSERT_OK(client->CreateMarket(Config("name: 'b'")));
  EXPECT_TRUE(Has(client->Arrive("market: 'b' " + Buyer("ann")), "token: 1"));
}

TEST_F(CallsTest, UpdatesThePolicyButNotTheUtilityOrTheClock) {
  Start(absl::StrCat(kGreedy, kEventClock));
  EXPECT_TRUE(Has(client->UpdateMarket(Config(absl::StrCat(kEventClock, "min_utility: 20"))),
                  "config { name: 'default' min_utility: 20 }"));
  EXPECT_FALSE(client->GetMarket()->has_market_time());
  ASSERT_OK(client->Arrive(Buyer("ann") + Time(5)));
  EXPECT_FALSE(client->Arrive(Seller("bo") + Time(6))->has_match());
  ASSERT_OK(client->UpdateMarket(Config(kEventClock) + " rematch: false"));
  EXPECT_TRUE(Has(client->Arrive(Seller("cy") + Time(2)), "match { match_time { seconds: 6 } }"));
  EXPECT_TRUE(Refused(client->UpdateMarket(Config("")), Code::kInvalidArgument, "clock"));
  EXPECT_TRUE(
      Refused(client->UpdateMarket(
                  "config { utility { dot {} } policy { greedy {} } clock: CLOCK_EVENT_TIME }"),
              Code::kFailedPrecondition, "features"));
}

TEST_F(CallsTest, MatchesTheBestMateAndCounts) {
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Seller("dear", 7)));
  ASSERT_OK(client->Arrive(Seller("cheap", 2, "metadata: 'van'")));
  EXPECT_TRUE(Has(client->FindCandidates(Buyer("") + "k: 5"),
                  "candidates { agent_id: 'cheap' utility: 8 token: 2 } candidates { agent_id: "
                  "'dear' utility: 3 }"));
  EXPECT_TRUE(Has(client->Arrive(Buyer("ann")),
                  "token: 3 match { id: 4 buyer_id: 'ann' seller_id: 'cheap' utility: 8 seller { "
                  "metadata: 'van' } }"));
  EXPECT_TRUE(Has(client->GetStats(),
                  "buyers { arrived: 1 matched: 1 } sellers { arrived: 2 waiting: 1 matched: 1 } "
                  "total_utility: 8 last_sequence: 4"));
}

TEST_F(CallsTest, AnArrivalIsNotToldOfABatchThatCameBeforeIt) {
  Start(absl::StrCat("utility { surplus {} } policy { batch { window { seconds: 10 } } } ",
                     kEventClock));
  ASSERT_OK(client->Arrive(Buyer("ann") + Time(0)));
  ASSERT_OK(client->Arrive(Seller("bo") + Time(1)));
  EXPECT_EQ(Show(client->Arrive(Buyer("cy") + Time(11))), "token: 4");
  ASSERT_OK(client->Arrive(Seller("di") + Time(20)));
  EXPECT_TRUE(Has(client->AdvanceTime(Time(20)), "last_sequence: 6"));
}

TEST_F(CallsTest, TellsWhatBecameOfEachRecentVisit) {
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Buyer("ann")));
  ASSERT_OK(client->Arrive(Seller("bo")));
  EXPECT_TRUE(
      Has(client->Withdraw("agent_id: 'ann'"), "state: AGENT_STATE_MATCHED match { id: 3 }"));
  EXPECT_TRUE(Has(client->Arrive(Buyer("ann", 10, "ttl { seconds: 5 }")), "token: 5"));
  EXPECT_TRUE(Has(client->Withdraw("agent_id: 'ann' token: 1"), "state: AGENT_STATE_MATCHED"));
  EXPECT_TRUE(Has(client->GetAgent("agent_id: 'ann'"),
                  "state: AGENT_STATE_WAITING visit { deadline { seconds: 1005 } }"));
  now = 1005;
  EXPECT_TRUE(
      Has(client->GetAgent("agent_id: 'ann'"),
          "state: AGENT_STATE_EXPIRED party { token: 5 } departure_time { seconds: 1005 }"));
  EXPECT_TRUE(Has(client->GetAgent("agent_id: 'ann' token: 1"), "match { seller_id: 'bo' }"));
  EXPECT_TRUE(Refused(client->GetAgent("agent_id: 'ann' token: 2"), Code::kNotFound, "token 2"));
  ASSERT_OK(client->Arrive(Buyer("cy")));
  EXPECT_EQ(Show(client->Withdraw("agent_id: 'cy'")), "state: AGENT_STATE_WITHDRAWN");
  now = 1600;
  EXPECT_TRUE(Refused(client->Withdraw("agent_id: 'bo'"), Code::kNotFound, "agent_id \"bo\""));
  EXPECT_TRUE(Has(client->GetAgent("agent_id: 'cy'"), "state: AGENT_STATE_WITHDRAWN"));
}

TEST_F(CallsTest, UpdatesOnlyTheMaskedFieldsAndMayMatch) {
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Buyer("ann", 1)));
  ASSERT_OK(client->Arrive(Seller("bo", 5)));
  EXPECT_EQ(Show(client->UpdateAgent(Buyer("ann", 9, "metadata: 'x'") +
                                     "update_mask { paths: 'metadata' }")),
            "token: 1");
  EXPECT_TRUE(Refused(client->UpdateAgent(Seller("ann")), Code::kInvalidArgument, "agent.side"));
  EXPECT_TRUE(Refused(client->UpdateAgent(Buyer("ann") + "token: 2"), Code::kNotFound, "token"));
  EXPECT_TRUE(Has(client->UpdateAgent("agent { id: 'ann' value: 9 }"),
                  "match { utility: 4 buyer { metadata: 'x' } }"));
}

TEST_F(CallsTest, ADeclineReturnsWhoeverIsAskedFor) {
  Start(kGreedy);
  for (const std::string& agent : {Seller("bo", 1), Seller("cy", 2), Buyer("ann")})
    ASSERT_OK(client->Arrive(agent));
  EXPECT_TRUE(Has(client->DeclineMatch("match_id: 4 return_buyer: true"),
                  "buyer_returned: true matches { id: 6 seller_id: 'cy' }"));
  EXPECT_TRUE(Has(client->GetAgent("agent_id: 'bo'"), "state: AGENT_STATE_WITHDRAWN"));
  EXPECT_TRUE(Has(client->GetAgent("agent_id: 'ann'"), "match { id: 6 }"));
  EXPECT_TRUE(Refused(client->DeclineMatch("match_id: 4"), Code::kNotFound, "match_id 4"));
}

TEST_F(CallsTest, PagesThroughAgentsHoweverLarge) {
  Start(kGreedy);
  auto request = Parse<v1::ArriveRequest>(Buyer(""));
  for (int i = 0; i < 4096; ++i) request.mutable_agent()->add_excludes(std::string(256, 'x'));
  for (int i = 0; i < 9; ++i) {
    request.mutable_agent()->set_id(absl::StrCat(i));
    if (i == 5) request.mutable_agent()->clear_excludes();
    ASSERT_OK(client->Arrive(request));
  }
  std::string ids;
  std::string token;
  do {
    const auto page = client->ListAgents("page_size: 3 page_token: '" + token + "'");
    ASSERT_OK(page);
    for (const v1::Visit& visit : page->visits()) ids += visit.agent().id();
    ids += "|";
    token = page->next_page_token();
  } while (!token.empty());
  EXPECT_EQ(ids, "0|1|2|3|4|567|8|");
}

TEST_F(CallsTest, BadInputNamesTheFieldAndChangesNothing) {
  Start(absl::StrCat("utility { dot { dimensions: 1 } } policy { greedy {} } ", kEventClock));
  const auto buyer = [](const std::string& more) {
    return Buyer("bo", 1, "features: 1 " + more) + Time(9);
  };
  ASSERT_OK(client->Arrive(Buyer("ann", 1, "features: 1 ttl { seconds: 2 }") + Time(1)));
  // A refused call that moved the clock to 9 would expire this buyer.
  const auto state = [&] {
    return Show(client->GetMarket()) + Show(client->ListMarkets()) + Show(client->ListAgents()) +
           Show(client->GetStats());
  };
  const std::string before = state();
  std::string classes;
  for (int i = 0; i < 64; ++i) absl::StrAppend(&classes, "accepts: 'c", i, "' ");
  const std::string too_long(257, 'x');
  const std::pair<absl::Status, const char*> refusals[] = {
      {client->Arrive(Time(9)).status(), "agent is missing"},
      {client->Arrive("agent { id: 'bo' }" + Time(9)).status(), "agent.side"},
      {client->Arrive(Buyer("") + Time(9)).status(), "agent.id"},
      {client->Arrive(Buyer(too_long) + Time(9)).status(), "agent.id"},
      {client->Arrive(Buyer("bo", 1, "features: nan") + Time(9)).status(), "agent.features[0]"},
      {client->Arrive(buyer("features: 2")).status(), "agent.features"},
      {client->Arrive(Buyer("bo", std::nan(""), "features: 1") + Time(9)).status(), "agent.value"},
      {client->Arrive(buyer("excludes: '" + too_long + "'")).status(), "agent.excludes"},
      {client->Arrive(buyer("scores { agent_id: 'ann' }")).status(), "agent.scores"},
      {client->Arrive(buyer(classes + "agent_class: 'one more'")).status(), "agent.agent_class"},
      {client->UpdateAgent(Buyer("ann", 1, "features: inf") + Time(9)).status(), "features[0]"},
      {client->DeclineMatch("match_id: 1").status(), "event_time"},
      {client->Arrive(buyer("ttl { seconds: -1 }")).status(), "agent.ttl"},
      {client->Arrive(buyer("location { latitude: 91 }")).status(), "agent.location.latitude"},
      {client->Arrive(buyer("metadata: '" + std::string(4097, 'x') + "'")).status(),
       "agent.metadata"},
      {client->Arrive(buyer("") + "request_id: '" + too_long + "'").status(), "request_id"},
      {client->Arrive(buyer("") + "market: '" + too_long + "'").status(), "market"},
      {client->Arrive(Buyer("bo", 1, "features: 1")).status(), "event_time"},
      {client->AdvanceTime("event_time { nanos: -1 }").status(), "event_time"},
      {client->AdvanceTime().status(), "event_time"},
      {client->Withdraw(Time(9)).status(), "agent_id"},
      {client->GetAgent().status(), "agent_id"},
      {client->UpdateAgent(Time(9)).status(), "agent.id"},
      {client->UpdateAgent(Buyer("ann") + Time(9) + "update_mask { paths: 'id' }").status(),
       "update_mask"},
      {client->FindCandidates(Buyer("", 1, "features: 1") + "k: 1001").status(), "k must"},
      {client->ListAgents("page_token: 'x'").status(), "page_token"},
      {client->CreateMarket().status(), "config"},
      {client->CreateMarket(Config("name: '" + too_long + "'")).status(), "config.name"},
      {client->CreateMarket(Config("name: 'm' min_utility: inf")).status(), "min_utility"},
      {client->CreateMarket(Config("name: 'm' request_window {}")).status(), "request_window"},
      {client->CreateMarket(Config("name: 'm' clock: 7")).status(), "clock"},
      {client->UpdateMarket("config { utility { dot {} } clock: CLOCK_EVENT_TIME }" + Time(9))
           .status(),
       "policy"},
  };
  for (const auto& [status, field] : refusals)
    EXPECT_TRUE(Refused(status, Code::kInvalidArgument, field)) << field;
  EXPECT_EQ(state(), before);
}

TEST_F(CallsTest, TheServersClockRefusesEventTimesAndNeverGoesBack) {
  Start(kGreedy);
  EXPECT_TRUE(
      Refused(client->Arrive(Buyer("ann") + Time(1)), Code::kInvalidArgument, "event_time"));
  EXPECT_TRUE(Refused(client->AdvanceTime(Time(1)), Code::kInvalidArgument, "event_time"));
  ASSERT_OK(client->Arrive(Buyer("ann")));
  now = 500;
  Start();
  EXPECT_TRUE(Has(client->Arrive(Seller("bo")), "match { match_time { seconds: 1000 } }"));
}

TEST_F(CallsTest, ARepeatGetsTheFirstAnswerWithinTheWindow) {
  Start(absl::StrCat(kGreedy, "request_window { seconds: 30 }"));
  const std::string first = Buyer("ann") + "request_id: 'r1'";
  const std::string refused = Buyer("ann") + "request_id: 'r2'";
  const std::string early = "agent_id: 'bo' request_id: 'r3'";
  ASSERT_OK(client->Arrive(first));
  EXPECT_TRUE(Refused(client->Arrive(refused), Code::kAlreadyExists, "ann"));
  EXPECT_TRUE(Refused(client->Withdraw(early), Code::kNotFound, "bo"));
  EXPECT_TRUE(Refused(client->Arrive("request_id: 'r4'"), Code::kInvalidArgument, "agent"));
  EXPECT_TRUE(client->Arrive(Seller("bo") + "request_id: 'r4'").value().has_match());
  Start();
  ASSERT_OK(client->GetStats());
  now = 1029;
  EXPECT_EQ(Show(client->Arrive(first)), "token: 1");
  EXPECT_TRUE(Refused(client->Arrive(refused), Code::kAlreadyExists, "ann"));
  EXPECT_TRUE(Refused(client->Withdraw(early), Code::kNotFound, "bo"));
  EXPECT_TRUE(Refused(client->Arrive(Buyer("ann", 11) + "request_id: 'r1'"), Code::kInvalidArgument,
                      "request_id"));
  EXPECT_TRUE(Refused(client->UpdateAgent(first), Code::kInvalidArgument, "request_id"));
  now = 1030;
  EXPECT_EQ(Show(client->Arrive(first)), "token: 4");
}

TEST_F(CallsTest, ALateRepeatOfCreateOrDeleteUndoesNothing) {
  Start();
  const std::string create = Config("") + "request_id: 'create'";
  ASSERT_OK(client->CreateMarket(create));
  ASSERT_OK(client->Arrive(Buyer("ann") + "request_id: 'arrive'"));
  ASSERT_OK(client->DeleteMarket("request_id: 'delete'"));
  Start();
  EXPECT_TRUE(Has(client->CreateMarket(create), "config { name: 'default' }"));
  EXPECT_TRUE(Refused(client->GetMarket(), Code::kNotFound, "default"));
  ASSERT_OK(client->CreateMarket(Config("")));
  EXPECT_OK(client->DeleteMarket("request_id: 'delete'"));
  EXPECT_OK(client->Arrive(Seller("bo") + "request_id: 'arrive'"));

  ASSERT_OK(client->DeleteMarket());
  now = 1600;
  EXPECT_TRUE(Eventually([&] { return journal->ListMarkets()->empty(); }));
  EXPECT_OK(client->CreateMarket(Config("")));
}

TEST_F(CallsTest, OneOfManyBuyersAtOnceGetsTheSeller) {
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Seller("bo")));
  std::atomic<int> matches = 0;
  std::vector<std::jthread> buyers;
  for (int i = 0; i < 64; ++i) {
    buyers.emplace_back(
        [&, i] { matches += client->Arrive(Buyer(absl::StrCat(i))).value().has_match(); });
  }
  buyers.clear();
  EXPECT_EQ(matches, 1);
  EXPECT_TRUE(Has(client->GetStats(), "buyers { waiting: 63 matched: 1 }"));
}

TEST_F(CallsTest, AWithdrawalRacingAMatchHasOneWinner) {
  Start(kGreedy);
  for (int round = 0; round < 200; ++round) {
    ASSERT_OK(client->Arrive(Seller("bo")));
    bool matched = false;
    std::thread buyer(
        [&] { matched = client->Arrive(Buyer("ann", 10, "ttl {}")).value().has_match(); });
    const auto withdrawal = client->Withdraw("agent_id: 'bo'");
    buyer.join();
    ASSERT_TRUE(
        Has(withdrawal, matched ? "state: AGENT_STATE_MATCHED" : "state: AGENT_STATE_WITHDRAWN"));
  }
}

TEST_F(CallsTest, RefusesMarketsAndAgentsPastTheirLimits) {
  options.hosting.limits.markets = 1;
  Start(absl::StrCat(kGreedy, "max_waiting: 1"));
  ASSERT_OK(client->Arrive(Buyer("ann")));
  EXPECT_TRUE(Refused(client->Arrive(Buyer("bo")), Code::kResourceExhausted, "max_waiting"));
  EXPECT_TRUE(
      Refused(client->CreateMarket(Config("name: 'm'")), Code::kResourceExhausted, "1 markets"));
  ASSERT_OK(client->DeleteMarket("request_id: 'keeps a tombstone'"));
  EXPECT_OK(client->CreateMarket(Config("name: 'm'")));
  EXPECT_TRUE(Refused(client->CreateMarket(Config("")), Code::kResourceExhausted, "1 markets"));
}

TEST_F(CallsTest, RefusesRatherThanForgets) {
  options.hosting.limits.remembered_bytes = 2000;
  Start(kGreedy);
  const auto arrive = [&](int i) {
    return client->Arrive(absl::StrCat(Buyer(absl::StrCat(i)), "request_id: '", i, "'"));
  };
  int taken = 0;
  while (taken < 100 && arrive(taken).ok()) ++taken;
  EXPECT_TRUE(Refused(arrive(taken), Code::kResourceExhausted, "request_window"));
  EXPECT_EQ(Show(arrive(0)), "token: 1");
  EXPECT_OK(client->Withdraw("agent_id: '0'"));
  now = 1600;
  EXPECT_OK(arrive(taken));

  while (taken < 200 && arrive(++taken).ok()) {
  }
  EXPECT_OK(client->UpdateMarket(
      absl::StrCat("request_id: 'u' config { ", kGreedy, " request_window { seconds: 1 } }")));
  now = 1602;
  EXPECT_OK(arrive(taken));
  while (taken < 300 && arrive(++taken).ok()) {
  }
  EXPECT_TRUE(Refused(arrive(taken), Code::kResourceExhausted, "request_window"));
  EXPECT_OK(client->DeleteMarket("request_id: 'd'"));
}

}  // namespace
}  // namespace matcher
