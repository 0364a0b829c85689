// A disk under SQLite that can fill up, fail, stall, and lose power.
#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <string>

namespace matcher {

// A name under the test's temporary folder that nothing has yet.
std::string NewFolderName();
std::string ReadFile(const std::filesystem::path& path);
void WriteFile(const std::filesystem::path& path, const std::string& bytes);

// Holds every file that SQLite opens while it lives, and must outlive their connections. One at a
// time; thread-safe.
class FaultyDisk {
 public:
  enum class Fault {
    kNone,
    kFull,  // No file can grow.
    kWritesFail,
    kSyncsFail,
    kSyncsStall,
    kSyncsDoNothing,  // As with PRAGMA synchronous = OFF.
  };

  FaultyDisk();
  ~FaultyDisk();

  void Set(Fault fault);
  // Those that have begun.
  int syncs() const;

  // After that many more writes and syncs, none works.
  void CutPowerAfter(int operations);
  bool powered() const;
  // Once all connections are closed: leaves each file as it was at its last sync, plus a random
  // choice of the sectors written since.
  void Reboot(uint64_t seed);

  struct State;

 private:
  std::unique_ptr<State> state_;
};

}  // namespace matcher
