// Sends the same drivers and riders to Matcher, Redis and PostGIS, in short rounds that take turns,
// and fails unless they choose the same drivers.
// Usage: dispatch WAITING SECONDS MATCHER_ADDRESS REDIS_PORT POSTGRES_URL
// Prints lines of `STORE KIND SECONDS`: one for each rider's call, and one for each round in bulk,
// with its time per arrival.
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <iostream>
#include <span>
#include <sstream>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "absl/synchronization/mutex.h"
#include "bench/dispatch_stores.h"
#include "matcher/base/random.h"

namespace matcher::bench {
namespace {

using Clock = std::chrono::steady_clock;

constexpr size_t kCallRound = 100;
constexpr size_t kBulkRound = 20'000;
constexpr size_t kPostgisBulkRound = 3000;
constexpr double kCityDegrees = 0.3;
constexpr double kCityMetres = 29'000;  // The side of a square with the same area.

double SecondsSince(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

// Redis keeps 26 bits of a coordinate between -limit and limit, and reads back the cell's centre.
double CellCentre(double degrees, double limit) {
  const double cell = 2 * limit / 0x1p26;
  return (std::floor((degrees + limit) / cell) + 0.5) * cell - limit;
}

// Arrivals spread evenly over a city. Drivers stand where Redis keeps them exactly, and no two in
// one place, so that one driver is the nearest.
class City {
 public:
  std::vector<Arrival> Drivers(size_t count) {
    std::vector<Arrival> arrivals(count);
    for (Arrival& arrival : arrivals) arrival = Driver();
    return arrivals;
  }

  // Drivers and riders alternate, so the number who wait is steady.
  std::vector<Arrival> Traffic(size_t count) {
    std::vector<Arrival> arrivals(count);
    for (size_t i = 0; i < count; ++i) arrivals[i] = i % 2 == 0 ? Driver() : Anywhere(true);
    return arrivals;
  }

 private:
  Arrival Anywhere(bool rider) {
    return {.rider = rider,
            .id = absl::StrCat(rider ? "r" : "d", ++count_),
            .latitude = 40.6 + kCityDegrees * random_.Uniform(),
            .longitude = -74.1 + kCityDegrees * random_.Uniform()};
  }

  Arrival Driver() {
    while (true) {
      Arrival driver = Anywhere(false);
      driver.latitude = CellCentre(driver.latitude, 85.05112878);
      driver.longitude = CellCentre(driver.longitude, 180);
      if (places_.emplace(driver.latitude, driver.longitude).second) return driver;
    }
  }

  Random random_{1};
  uint64_t count_ = 0;
  absl::flat_hash_set<std::pair<double, double>> places_;
};

enum class Way : uint8_t { kCalls, kPipeline, kStream };

// Matcher leads. Each peer gets the arrivals in the order that Matcher took them, at its own pace.
class Race {
 public:
  struct Peer {
    std::string name;
    std::unique_ptr<Store> store;
    size_t taken = 0;
  };

  explicit Race(std::unique_ptr<StreamingStore> ours) : ours_(std::move(ours)) {}

  void Lead(Way way, std::vector<Arrival> arrivals) {
    if (way == Way::kStream) {
      const Clock::time_point start = Clock::now();
      ours_->Stream(arrivals);
      Note("matcher", "stream", start, arrivals.size());
    } else {
      Time("matcher", *ours_, way, arrivals);
    }
    std::ranges::sort(arrivals, {}, &Arrival::token);
    history_.insert(history_.end(), arrivals.begin(), arrivals.end());
  }

  void Follow(Peer& peer, Way way, size_t count) {
    const std::span<const Arrival> ours = std::span(history_).subspan(peer.taken, count);
    peer.taken += count;
    std::vector<Arrival> theirs(ours.begin(), ours.end());
    for (Arrival& arrival : theirs) arrival.driver.clear();
    Time(peer.name, *peer.store, way, theirs);
    for (size_t i = 0; i < count; ++i) {
      if (ours[i].driver == theirs[i].driver && ours[i].rider != ours[i].driver.empty()) continue;
      Require(false, absl::StrCat("for ", ours[i].id, ", matcher chose '", ours[i].driver, "' and ",
                                  peer.name, " chose '", theirs[i].driver, "'"));
    }
  }

  // Returns the lines since the last call. Printing during a round would wake their reader.
  std::string TakeLines() { return std::exchange(lines_, {}).str(); }

 private:
  void Time(std::string_view name, Store& store, Way way, std::span<Arrival> arrivals) {
    if (way == Way::kPipeline) {
      const Clock::time_point start = Clock::now();
      store.Pipeline(arrivals);
      Note(name, "pipeline", start, arrivals.size());
      return;
    }
    for (Arrival& arrival : arrivals) {
      const Clock::time_point start = Clock::now();
      store.Call(arrival);
      if (arrival.rider) Note(name, "rider", start, 1);
    }
  }

  void Note(std::string_view name, std::string_view kind, Clock::time_point start, size_t count) {
    const double seconds = SecondsSince(start) / static_cast<double>(count);
    lines_ << name << ' ' << kind << ' ' << seconds << '\n';
  }

  std::unique_ptr<StreamingStore> ours_;
  std::vector<Arrival> history_;
  std::ostringstream lines_;
};

void Run(size_t waiting, double seconds, const std::string& matcher_address, int redis_port,
         const std::string& postgres_url) {
  // The mean spacing of drivers, so that the first circle holds about three.
  const auto first_radius = static_cast<int>(kCityMetres / std::sqrt(static_cast<double>(waiting)));
  Race race(ConnectToMatcher(matcher_address));
  Race::Peer redis{"redis", ConnectToRedis(redis_port, first_radius)};
  Race::Peer postgis{"postgis", ConnectToPostgis(postgres_url)};
  City city;
  const auto round = [&](Way way, std::vector<Arrival> arrivals) {
    const size_t count = arrivals.size();
    race.Lead(way, std::move(arrivals));
    race.Follow(redis, way, count);
    race.Follow(postgis, way, count);
  };

  round(Way::kPipeline, city.Drivers(waiting));
  round(Way::kCalls, city.Traffic(10 * kCallRound));
  race.TakeLines();  // Those only filled and warmed the stores.

  for (const Clock::time_point start = Clock::now(); SecondsSince(start) < seconds / 3;)
    round(Way::kCalls, city.Traffic(kCallRound));
  for (const Clock::time_point start = Clock::now(); SecondsSince(start) < 2 * seconds / 3;) {
    for (const Way way : {Way::kPipeline, Way::kStream}) {
      race.Lead(way, city.Traffic(kBulkRound));
      race.Follow(redis, Way::kPipeline, kBulkRound);
    }
    race.Follow(postgis, Way::kPipeline, kPostgisBulkRound);
  }
  std::cout << race.TakeLines();
}

}  // namespace
}  // namespace matcher::bench

int main(int argc, char** argv) {
  matcher::bench::Require(argc == 6, "give the number who wait, the seconds, and three stores");
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  matcher::bench::Run(std::stoul(argv[1]), std::stod(argv[2]), argv[3], std::stoi(argv[4]),
                      argv[5]);
}
