#include "gtest/gtest.h"
#include "server/security/exposure.h"

namespace matcher {
namespace {

TEST(Security, KnowsLoopback) {
  for (const char* host : {"127.0.0.1", "127.255.0.9", "localhost", "[::1]", "[0:0:0:0:0:0:0:1]"})
    EXPECT_TRUE(Address{host}.loopback()) << host;
  for (const char* host : {"0.0.0.0", "[::]", "128.0.0.1", "1.0.0.127", "127.0.0.1.example", "[]",
                           "localhost.example", "127.0.0.1:1,0.0.0.0", ""})
    EXPECT_FALSE(Address{host}.loopback()) << host;
}

TEST(Security, BeyondLoopbackNeedsEncryptionAndAuthentication) {
  const absl::StatusOr<Tokens> tokens = Tokens::Parse("read 0123456789abcdef");
  ASSERT_TRUE(tokens.ok());
  const Tls tls{.certificate = "c", .key = "k"};
  const Tls mutual{.certificate = "c", .key = "k", .authorities = "a"};
  const Address everywhere{"0.0.0.0"};
  EXPECT_TRUE(CheckApiExposure({"127.0.0.1"}, {}).ok());
  EXPECT_TRUE(CheckApiExposure(everywhere, {.tls = tls, .tokens = *tokens}).ok());
  EXPECT_TRUE(CheckApiExposure(everywhere, {.tls = mutual}).ok());
  EXPECT_TRUE(CheckApiExposure(everywhere, {.insecure = true}).ok());
  EXPECT_FALSE(CheckApiExposure(everywhere, {}).ok());
  EXPECT_FALSE(CheckApiExposure(everywhere, {.tls = tls}).ok());
  EXPECT_FALSE(CheckApiExposure(everywhere, {.tokens = *tokens}).ok());
  EXPECT_FALSE(CheckApiExposure(everywhere, {.insecure_metrics = true}).ok());

  EXPECT_TRUE(CheckMetricsExposure(everywhere, {.insecure_metrics = true}).ok());
  EXPECT_FALSE(CheckMetricsExposure(everywhere, {.tls = mutual, .tokens = *tokens}).ok());
}

}  // namespace
}  // namespace matcher
