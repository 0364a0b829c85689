#include <hiredis/hiredis.h>
#include <libpq-fe.h>

#include <array>
#include <charconv>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "bench/dispatch_stores.h"

namespace matcher::bench {
namespace {

// The shortest text that reads back as the same number.
class Decimal {
 public:
  explicit Decimal(double number) { std::to_chars(&text_.front(), &text_.back(), number); }
  const char* c_str() const { return text_.data(); }

 private:
  std::array<char, 32> text_{};
};

// GEOSEARCH measures every driver near its circle, so the circle starts small. The nearest driver
// inside a circle is the nearest of all.
constexpr std::string_view kTakeNearest = R"(
  local radius = ARGV[3]
  repeat
    local driver = redis.call('GEOSEARCH', KEYS[1], 'FROMLONLAT', ARGV[1], ARGV[2],
                              'BYRADIUS', radius, 'm', 'ASC', 'COUNT', '1')[1]
    if driver then
      redis.call('ZREM', KEYS[1], driver)
      return driver
    end
    radius = radius * 2
  until radius > 1e6
  return redis.error_reply('no driver waits'))";

class Redis final : public Store {
 public:
  Redis(int port, int first_radius)
      : context_(redisConnect("127.0.0.1", port), redisFree),
        first_radius_(std::to_string(first_radius)) {
    Require(context_ != nullptr && context_->err == 0, "cannot connect to Redis");
    Append(std::array{"SCRIPT", "LOAD", kTakeNearest.data()});
    script_ = Read();
  }

 private:
  void Send(std::span<const Arrival> batch) override {
    for (const Arrival& arrival : batch) {
      const Decimal x(arrival.longitude);
      const Decimal y(arrival.latitude);
      if (arrival.rider) {
        Append(std::array{"EVALSHA", script_.c_str(), "1", "drivers", x.c_str(), y.c_str(),
                          first_radius_.c_str()});
      } else {
        Append(std::array{"GEOADD", "drivers", x.c_str(), y.c_str(), arrival.id.c_str()});
      }
    }
    for (int done = 0; done == 0;) Check(redisBufferWrite(context_.get(), &done));
  }

  void Receive(std::span<Arrival> batch) override {
    for (Arrival& arrival : batch) arrival.driver = Read();
  }

  template <size_t kCount>
  void Append(std::array<const char*, kCount> words) {
    Check(redisAppendCommandArgv(context_.get(), kCount, words.data(), nullptr));
  }

  // The next reply's text, which is empty for a number.
  std::string Read() {
    void* raw = nullptr;
    Check(redisGetReply(context_.get(), &raw));
    const std::unique_ptr<redisReply, void (*)(void*)> reply(static_cast<redisReply*>(raw),
                                                             freeReplyObject);
    std::string text = reply->str == nullptr ? "" : reply->str;
    Require(reply->type != REDIS_REPLY_ERROR, text);
    return text;
  }

  void Check(int status) const { Require(status == REDIS_OK, context_->errstr); }

  std::unique_ptr<redisContext, void (*)(redisContext*)> context_;
  std::string first_radius_;
  std::string script_;
};

// With geography, `<->` is the distance on a sphere, as in the other two stores.
constexpr const char* kSchema = R"(
  CREATE TABLE drivers (id text PRIMARY KEY, place geography NOT NULL);
  CREATE INDEX ON drivers USING gist (place))";
constexpr const char* kAddDriver =
    "INSERT INTO drivers VALUES ($3, ST_MakePoint($1, $2)::geography)";
// PostgreSQL 15 fails with "attempted to lock invisible tuple" if the scan by distance locks its
// own rows, so each is locked by its id.
constexpr const char* kTakeDriver = R"(
  DELETE FROM drivers WHERE ctid = (
    SELECT free.ctid
    FROM (SELECT id FROM drivers ORDER BY place <-> ST_MakePoint($1, $2)::geography) AS near,
      LATERAL (SELECT ctid FROM drivers WHERE id = near.id FOR UPDATE SKIP LOCKED) AS free
    LIMIT 1)
  RETURNING id)";

// A batch is one transaction, and so costs one sync.
class Postgis final : public Store {
 public:
  explicit Postgis(const std::string& url) : connection_(PQconnectdb(url.c_str()), PQfinish) {
    PGconn* connection = connection_.get();
    Check(PQstatus(connection) == CONNECTION_OK);
    Expect(PQexec(connection, kSchema), PGRES_COMMAND_OK);
    // The table is empty when the statements are planned, which must not hide the index.
    Expect(PQexec(connection,
                  "SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off; "
                  "SET jit = off"),
           PGRES_COMMAND_OK);
    Expect(PQprepare(connection, "add", kAddDriver, 0, nullptr), PGRES_COMMAND_OK);
    Expect(PQprepare(connection, "take", kTakeDriver, 0, nullptr), PGRES_COMMAND_OK);
    Check(PQenterPipelineMode(connection) == 1);
  }

 private:
  using Result = std::unique_ptr<PGresult, void (*)(PGresult*)>;

  void Send(std::span<const Arrival> batch) override {
    for (const Arrival& arrival : batch) {
      const Decimal x(arrival.longitude);
      const Decimal y(arrival.latitude);
      const std::array values{x.c_str(), y.c_str(), arrival.id.c_str()};
      Check(PQsendQueryPrepared(connection_.get(), arrival.rider ? "take" : "add",
                                arrival.rider ? 2 : 3, values.data(), nullptr, nullptr, 0) == 1);
    }
    Check(PQpipelineSync(connection_.get()) == 1);
  }

  void Receive(std::span<Arrival> batch) override {
    for (Arrival& arrival : batch) {
      const Result result = Expect(PQgetResult(connection_.get()),
                                   arrival.rider ? PGRES_TUPLES_OK : PGRES_COMMAND_OK);
      arrival.driver = PQntuples(result.get()) == 1 ? PQgetvalue(result.get(), 0, 0) : "";
      Check(PQgetResult(connection_.get()) == nullptr);
    }
    Expect(PQgetResult(connection_.get()), PGRES_PIPELINE_SYNC);
  }

  Result Expect(PGresult* raw, ExecStatusType status) const {
    Result result(raw, PQclear);
    Check(PQresultStatus(raw) == status);
    return result;
  }

  void Check(bool condition) const { Require(condition, PQerrorMessage(connection_.get())); }

  std::unique_ptr<PGconn, void (*)(PGconn*)> connection_;
};

}  // namespace

std::unique_ptr<Store> ConnectToRedis(int port, int first_radius) {
  return std::make_unique<Redis>(port, first_radius);
}

std::unique_ptr<Store> ConnectToPostgis(const std::string& url) {
  return std::make_unique<Postgis>(url);
}

}  // namespace matcher::bench
