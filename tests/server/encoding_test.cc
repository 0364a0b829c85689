// What the journal keeps must come back with the very same doubles.
#include <memory>
#include <set>
#include <utility>
#include <variant>
#include <vector>

#include "proto/convert/agents.h"
#include "proto/convert/config.h"
#include "proto/convert/events.h"
#include "server/storage/format/event_encoding.h"
#include "server/storage/format/event_writer.h"
#include "tests/matcher/market/oracle/scenarios.h"
#include "tests/server/fixture.h"

namespace matcher {
namespace {

// No Timestamp or Duration holds these.
constexpr double kThird = 1.0 / 3;

Visit Booking() {
  return {.agent = {.id = "ann", .ready_time = 100 + kThird, .latest_start_time = 200 + kThird},
          .token = 1,
          .arrival_time = kThird,
          .deadline = 300 + kThird,
          .active_time = 50 + kThird};
}

template <typename What>
What Stored(What what) {
  using Message = server::stored::StoredEvent;
  const Event event{1, kThird, std::move(what)};
  server::WireWriter out;
  out.Nest(Message::kEventFieldNumber, [&] { server::WriteEvent(event, out); });
  server::WriteExactTimes(event, out);
  Message message;
  EXPECT_TRUE(message.ParseFromString(out.Take()));
  return std::get<What>(server::FromStored(message).value().what);
}

TEST(EncodingTest, KeepsTheTimesOfEventsAndVisits) {
  const auto visit = std::make_shared<const Visit>(Booking());
  const std::vector<Score> scores = {{"bo", 2, 0.1, 7}, {"cy", 3}};
  const Arrived arrived = Stored(Arrived{visit, scores});
  EXPECT_EQ(*arrived.visit, *visit);
  EXPECT_EQ(arrived.scores, scores);
  for (const double start : {kThird, 7 + kThird}) {
    EXPECT_EQ(Stored(Matched{.buyer = visit, .seller = visit, .start_time = start}).start_time,
              start);
  }
  EXPECT_EQ(Stored(Declined{.buyer = visit, .seller = visit, .ttl = kThird}).ttl, kThird);
  EXPECT_EQ(Stored(Activated{visit}).visit->token, 1);

  server::WireWriter out;
  server::WriteStored(1, PackedVisit(*visit), out);
  server::stored::StoredVisit message;
  ASSERT_TRUE(server::ForEachField(out.bytes(), [&](const server::WireField& field) {
                return server::ParseStored(field.bytes, message);
              }).ok());
  EXPECT_EQ(*server::FromStored(message).value().Unpack(), *visit);
}

TEST(EncodingTest, WritingAnEventDirectlyGivesTheMessageThatToProtoBuilds) {
  std::vector<test::Scenario> scenarios = test::Scenarios();
  for (test::Scenario& scenario : test::ScenariosWithFormulasOrTimes())
    scenarios.push_back(std::move(scenario));
  std::set<size_t> kinds;
  for (const test::Scenario& scenario : scenarios) {
    for (const bool dispatch : {false, true}) {
      test::CommandSource source(
          scenario, {.seed = scenario.Seed(), .dispatch = dispatch, .trials = dispatch});
      Market market = Market::Create(source.first_config()).value();
      for (int i = 0; i < 300; ++i) {
        const std::vector<Event> events = test::Execute(market, source.Next()).events;
        source.Observe(events);
        for (const Event& event : events) {
          server::WireWriter out;
          server::WriteEvent(event, out);
          v1::Event written;
          ASSERT_TRUE(written.ParseFromString(out.Take()));
          v1::Event built;
          ToProto(event, &built);
          ASSERT_EQ(OneLine(written), OneLine(built));
          kinds.insert(event.what.index());
        }
      }
    }
  }
  EXPECT_GE(kinds.size(), 11);
}

TEST(EncodingTest, AVisitShowsItsExpiryAndKeepsTheEndOfItsTtl) {
  for (const double deadline : {150.0, 300.0, kNever}) {
    Visit visit{.agent = {.id = "ann", .latest_start_time = 200}, .deadline = deadline};
    v1::Visit message;
    ToProto(visit, &message);
    EXPECT_EQ(message.deadline().seconds(), deadline == 150 ? 150 : 200);
    EXPECT_EQ(FromProto(message).value(), visit);
  }
}

TEST(EncodingTest, AConfigComesBackWhole) {
  for (const char* policy :
       {"plan { window { seconds: 60 } floor: 2 }",
        "priced { margin: 0 model { version: 2 buyer { attributes: ['b', 'a'] } seller {} } }"}) {
    const auto message = Parse<v1::MarketConfig>(absl::StrCat(
        "utility { formula: 'dot' } allow: 'true' priority: '1' travel_time: '2' recheck { nanos: "
        "5 } "
        "lookahead { seconds: 9 } max_wait { seconds: 3 } max_wait_for: SIDE_SELLER policy { ",
        policy, " }"));
    EXPECT_EQ(OneLine(ToProto(FromProto(message).value())), OneLine(message));
  }
}

}  // namespace
}  // namespace matcher
