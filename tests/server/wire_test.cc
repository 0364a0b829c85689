// The journal's own reading and writing of fields, against protobuf's generated code.
#include "server/storage/format/wire.h"

#include <random>
#include <string>

#include "gtest/gtest.h"
#include "server/storage/format/event_encoding.h"

namespace matcher::server {
namespace {

stored::Memo DrawMemo(std::mt19937_64& random) {
  stored::Memo memo;
  memo.set_key(std::string(random() % 130, static_cast<char>(random())));
  memo.set_value(std::string(random() % (size_t{1} << random() % 16), '\0'));
  memo.set_token(random() >> random() % 64 >> 1);
  memo.set_wall_time(static_cast<double>(random() % 5) / 3 - 1);
  return memo;
}

void ExpectSame(const ExpiringQueue::Draft& entry, const stored::Memo& memo) {
  EXPECT_EQ(entry.key, memo.key());
  EXPECT_EQ(entry.value, memo.value());
  EXPECT_EQ(entry.token, memo.token());
  EXPECT_EQ(entry.wall_time, memo.wall_time());
}

TEST(WireTest, MemosGoBothWays) {
  std::mt19937_64 random(1);
  WireWriter written;
  stored::Record record;
  for (int i = 0; i < 500; ++i) {
    const stored::Memo& memo = *record.add_replies() = DrawMemo(random);
    WriteMemo(stored::Record::kRepliesFieldNumber, FromStored(memo), written);
    ExpectSame(DecodeMemo(memo.SerializeAsString()).value(), memo);
  }
  stored::Record parsed;
  ASSERT_TRUE(parsed.ParseFromString(written.Take()));
  EXPECT_EQ(parsed.SerializeAsString(), record.SerializeAsString());
}

TEST(WireTest, PassesOverFieldsThatItDoesNotKnow) {
  std::mt19937_64 random(2);
  const stored::Memo memo = DrawMemo(random);
  WireWriter out;
  out.Join(memo);
  out.Float(9, 1.5);
  out.Number(stored::Memo::kKeyFieldNumber, 7);
  out.Bytes(5000, "later");
  const std::string bytes = out.Take();
  ExpectSame(DecodeMemo(bytes).value(), memo);
  std::string joined;
  EXPECT_TRUE(ForEachField(bytes, [&](const WireField& field) {
                joined += field.whole;
                return absl::OkStatus();
              }).ok());
  EXPECT_EQ(joined, bytes);
}

TEST(WireTest, RefusesAMessageThatIsCutWhereProtobufDoes) {
  std::mt19937_64 random(3);
  for (int i = 0; i < 20; ++i) {
    stored::Memo memo = DrawMemo(random);
    memo.set_value("answer");
    const std::string bytes = memo.SerializeAsString();
    for (size_t size = 0; size < bytes.size(); ++size) {
      const std::string cut = bytes.substr(0, size);
      EXPECT_EQ(DecodeMemo(cut).status().code(),
                memo.ParseFromString(cut) ? absl::StatusCode::kOk : absl::StatusCode::kDataLoss);
    }
  }
  for (const std::string& garbled :
       {std::string(1, '\0'), std::string("\x0f"), std::string("\x0a\xff\xff\xff\xff\x0f")})
    EXPECT_TRUE(absl::IsDataLoss(DecodeMemo(garbled).status()));
}

}  // namespace
}  // namespace matcher::server
