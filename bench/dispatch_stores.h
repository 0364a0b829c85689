// Three services that give each rider the nearest waiting driver, and sync before they answer.
// Any failure ends the program with a message.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <iostream>
#include <memory>
#include <span>
#include <string>
#include <string_view>

namespace matcher::bench {

inline void Require(bool condition, std::string_view problem) {
  if (condition) return;
  std::cerr << "dispatch: " << problem << '\n';
  std::_Exit(1);
}

struct Arrival {
  bool rider = false;
  std::string id;
  double latitude = 0;
  double longitude = 0;
  // The answer to a rider.
  std::string driver;
  // Matcher's answer, which rises in the order that it took the arrivals.
  uint64_t token = 0;
};

// Each method fills in the answers.
class Store {
 public:
  virtual ~Store() = default;

  // One round trip.
  virtual void Call(Arrival& arrival) {
    Send({&arrival, 1});
    Receive({&arrival, 1});
  }

  // Sends batches of 1,000, and keeps two in flight.
  void Pipeline(std::span<Arrival> arrivals) {
    constexpr size_t kBatch = 1000;
    std::span<Arrival> earlier;
    while (!arrivals.empty() || !earlier.empty()) {
      const std::span<Arrival> batch = arrivals.first(std::min(kBatch, arrivals.size()));
      arrivals = arrivals.subspan(batch.size());
      if (!batch.empty()) Send(batch);
      if (!earlier.empty()) Receive(earlier);
      earlier = batch;
    }
  }

 private:
  virtual void Send(std::span<const Arrival> batch) = 0;
  // Waits for the oldest batch in flight.
  virtual void Receive(std::span<Arrival> batch) = 0;
};

// Its batches are calls of WriteMany. Two calls in flight may be taken in either order.
class StreamingStore : public Store {
 public:
  virtual void Stream(std::span<Arrival> arrivals) = 0;
};

std::unique_ptr<StreamingStore> ConnectToMatcher(const std::string& address);
// On 127.0.0.1. A search starts at `first_radius` metres, and widens until it finds a driver.
std::unique_ptr<Store> ConnectToRedis(int port, int first_radius);
std::unique_ptr<Store> ConnectToPostgis(const std::string& url);

}  // namespace matcher::bench
