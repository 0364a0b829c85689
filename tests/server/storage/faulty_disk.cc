#include "tests/server/storage/faulty_disk.h"

#include <sqlite3.h>

#include <algorithm>
#include <condition_variable>
#include <cstdlib>
#include <fstream>
#include <map>
#include <mutex>
#include <optional>
#include <random>
#include <sstream>
#include <vector>

#include "gtest/gtest.h"

namespace matcher {

struct FaultyDisk::State {
  // Without bytes, a truncation.
  struct Write {
    size_t offset;
    std::string bytes;
  };
  struct Contents {
    void Keep(const Write& write) {
      const size_t end = write.offset + write.bytes.size();
      if (write.bytes.empty() || end > synced.size()) synced.resize(end);
      synced.replace(write.offset, write.bytes.size(), write.bytes);
    }

    std::string synced;
    std::vector<Write> unsynced;
  };
  struct OpenFile {
    std::string path;
    const sqlite3_io_methods* real;
    sqlite3_io_methods ours;
  };

  // False without power.
  bool Operate() {
    if (operations_left == 0) return false;
    if (operations_left) --*operations_left;
    return true;
  }

  sqlite3_vfs* real = sqlite3_vfs_find(nullptr);
  sqlite3_vfs ours = *real;
  std::mutex mutex;
  std::condition_variable changed;
  Fault fault = Fault::kNone;
  std::optional<int> operations_left;
  int syncs = 0;
  std::map<sqlite3_file*, OpenFile> open_files;
  std::map<std::string, Contents> files;
};

namespace {

using Fault = FaultyDisk::Fault;

FaultyDisk::State* disk = nullptr;  // SQLite's callbacks for a file carry no context.

int Write(sqlite3_file* file, const void* data, int size, sqlite3_int64 offset) {
  const std::lock_guard lock(disk->mutex);
  if (!disk->Operate() || disk->fault == Fault::kWritesFail) return SQLITE_IOERR_WRITE;
  const auto& open = disk->open_files.at(file);
  sqlite3_int64 length = 0;
  open.real->xFileSize(file, &length);
  if (disk->fault == Fault::kFull && offset + size > length) return SQLITE_FULL;
  constexpr size_t kSector = 512;
  const std::string_view bytes(static_cast<const char*>(data), size);
  for (size_t done = 0; done < bytes.size();) {
    const size_t at = offset + done;
    const std::string_view piece = bytes.substr(done, kSector - at % kSector);
    disk->files[open.path].unsynced.push_back({at, std::string(piece)});
    done += piece.size();
  }
  return open.real->xWrite(file, data, size, offset);
}

int Truncate(sqlite3_file* file, sqlite3_int64 size) {
  const std::lock_guard lock(disk->mutex);
  if (!disk->Operate()) return SQLITE_IOERR_TRUNCATE;
  const auto& open = disk->open_files.at(file);
  disk->files[open.path].unsynced.push_back({static_cast<size_t>(size), ""});
  return open.real->xTruncate(file, size);
}

int Sync(sqlite3_file* file, int) {
  std::unique_lock lock(disk->mutex);
  ++disk->syncs;
  disk->changed.wait(lock, [] { return disk->fault != Fault::kSyncsStall; });
  if (!disk->Operate() || disk->fault == Fault::kSyncsFail) return SQLITE_IOERR_FSYNC;
  if (disk->fault == Fault::kSyncsDoNothing) return SQLITE_OK;
  auto& contents = disk->files[disk->open_files.at(file).path];
  for (const auto& write : contents.unsynced) contents.Keep(write);
  contents.unsynced.clear();
  return SQLITE_OK;
}

int Open(sqlite3_vfs*, const char* path, sqlite3_file* file, int flags, int* out_flags) {
  const std::lock_guard lock(disk->mutex);
  const int code = disk->real->xOpen(disk->real, path, file, flags, out_flags);
  if (code != SQLITE_OK || path == nullptr) return code;
  if (!disk->files.contains(path)) disk->files[path].synced = ReadFile(path);
  auto& open = disk->open_files[file] = {path, file->pMethods, *file->pMethods};
  open.ours.xWrite = Write;
  open.ours.xTruncate = Truncate;
  open.ours.xSync = Sync;
  file->pMethods = &open.ours;
  return SQLITE_OK;
}

int Delete(sqlite3_vfs*, const char* path, int) {
  const std::lock_guard lock(disk->mutex);
  if (!disk->Operate()) return SQLITE_IOERR_DELETE;
  disk->files.erase(path);
  return disk->real->xDelete(disk->real, path, 0);
}

}  // namespace

std::string NewFolderName() {
  std::string parent = std::filesystem::path(testing::TempDir()) / "journal-XXXXXX";
  EXPECT_NE(mkdtemp(parent.data()), nullptr);
  return parent + "/data";
}

std::string ReadFile(const std::filesystem::path& path) {
  std::ostringstream bytes;
  bytes << std::ifstream(path, std::ios::binary).rdbuf();
  return bytes.str();
}

void WriteFile(const std::filesystem::path& path, const std::string& bytes) {
  std::ofstream(path, std::ios::binary) << bytes;
}

FaultyDisk::FaultyDisk() : state_(std::make_unique<State>()) {
  disk = state_.get();
  disk->ours.zName = "faulty";
  disk->ours.xOpen = Open;
  disk->ours.xDelete = Delete;
  sqlite3_vfs_register(&disk->ours, 1);
}

FaultyDisk::~FaultyDisk() {
  sqlite3_vfs_unregister(&state_->ours);
  sqlite3_vfs_register(state_->real, 1);
}

void FaultyDisk::Set(Fault fault) {
  const std::lock_guard lock(state_->mutex);
  state_->fault = fault;
  state_->changed.notify_all();
}

int FaultyDisk::syncs() const {
  const std::lock_guard lock(state_->mutex);
  return state_->syncs;
}

void FaultyDisk::CutPowerAfter(int operations) {
  const std::lock_guard lock(state_->mutex);
  state_->operations_left = operations;
}

bool FaultyDisk::powered() const {
  const std::lock_guard lock(state_->mutex);
  return state_->operations_left != 0;
}

void FaultyDisk::Reboot(uint64_t seed) {
  const std::lock_guard lock(state_->mutex);
  std::mt19937_64 random(seed);
  constexpr double kShares[] = {0, 0.5, 0.95, 1};
  for (auto& [path, contents] : state_->files) {
    std::bernoulli_distribution reached_disk(kShares[random() % std::size(kShares)]);
    for (const State::Write& write : contents.unsynced) {
      if (reached_disk(random)) contents.Keep(write);
    }
    WriteFile(path, contents.synced);
    std::filesystem::remove(path + "-shm");
  }
  state_->files.clear();
  state_->operations_left.reset();
}

}  // namespace matcher
