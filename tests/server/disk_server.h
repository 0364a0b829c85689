#pragma once

#include <string>

#include "server/storage/sqlite/sqlite_journal.h"
#include "tests/server/fixture.h"
#include "tests/server/storage/faulty_disk.h"

namespace matcher {

// A TestServer over a data folder.
struct DiskServer : TestServer {
  void Stop() {
    client.reset();
    server.reset();
    options.journal.reset();
  }
  // Closes the journal too, and opens it again.
  void Restart(const std::string& config = "") {
    Stop();
    auto opened = OpenSqliteJournal(folder);
    EXPECT_OK(opened);
    options.journal = std::move(opened).value();
    Start(config);
  }

  std::string folder = NewFolderName();
};

}  // namespace matcher
