#pragma once

#include <string>

#include "server/journal/sqlite_journal.h"
#include "tests/server/faulty_disk.h"
#include "tests/server/fixture.h"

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
