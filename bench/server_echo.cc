// The floor for a server: synchronous gRPC that parses an arrival and answers with a counter.
// Usage: server_echo [DATABASE]. With a SQLite file or a postgresql:// URL, a unary call also makes
// one synced commit.
#include <libpq-fe.h>
#include <sqlite3.h>

#include <atomic>
#include <iostream>
#include <mutex>
#include <string>

#include "absl/synchronization/mutex.h"
#include "grpcpp/security/server_credentials.h"
#include "grpcpp/server_builder.h"
#include "matcher/v1/matcher.grpc.pb.h"

namespace {

namespace v1 = matcher::v1;

class Echo final : public v1::MatcherService::Service {
 public:
  bool OpenDatabase(const char* path) {
    if (std::string(path).starts_with("postgresql://")) {
      postgres_ = PQconnectdb(path);
      return Succeeded(PQexec(postgres_, "CREATE TABLE requests (bytes bytea)")) &&
             Succeeded(PQprepare(postgres_, "", "INSERT INTO requests VALUES ($1)", 0, nullptr));
    }
    constexpr char kSetUp[] =
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF;"
        "CREATE TABLE requests (bytes BLOB)";
    sqlite3* database = nullptr;
    return sqlite3_open(path, &database) == SQLITE_OK &&
           sqlite3_exec(database, kSetUp, nullptr, nullptr, nullptr) == SQLITE_OK &&
           sqlite3_prepare_v2(database, "INSERT INTO requests VALUES (?)", -1, &insert_, nullptr) ==
               SQLITE_OK;
  }

  grpc::Status Arrive(grpc::ServerContext*, const v1::ArriveRequest* request,
                      v1::ArriveResponse* response) override {
    response->set_token(++calls_);
    if (insert_ == nullptr && postgres_ == nullptr) return grpc::Status::OK;
    const std::string bytes = request->SerializeAsString();
    const std::lock_guard lock(mutex_);
    return Commit(bytes) ? grpc::Status::OK : grpc::Status(grpc::INTERNAL, "the commit failed");
  }

  // Answers are held until gRPC's buffer fills. That is the fastest way, though a client that
  // waited for an answer would hang.
  grpc::Status ArriveStream(grpc::ServerContext*,
                            grpc::ServerReaderWriter<v1::ArriveStreamResponse,
                                                     v1::ArriveStreamRequest>* stream) override {
    stream->SendInitialMetadata();
    v1::ArriveStreamResponse response;
    for (v1::ArriveStreamRequest request; stream->Read(&request);) {
      response.set_token(++calls_);
      stream->Write(response, grpc::WriteOptions().set_buffer_hint());
    }
    return grpc::Status::OK;
  }

 private:
  static bool Succeeded(PGresult* result) {
    const bool ok = PQresultStatus(result) == PGRES_COMMAND_OK;
    PQclear(result);
    return ok;
  }

  bool Commit(const std::string& bytes) {
    if (postgres_ != nullptr) {
      const char* data = bytes.data();
      const int size = static_cast<int>(bytes.size());
      const int binary = 1;
      return Succeeded(PQexecPrepared(postgres_, "", 1, &data, &size, &binary, binary));
    }
    sqlite3_bind_blob64(insert_, 1, bytes.data(), bytes.size(), SQLITE_STATIC);
    const bool committed = sqlite3_step(insert_) == SQLITE_DONE;
    sqlite3_reset(insert_);
    return committed;
  }

  std::atomic<uint64_t> calls_ = 0;
  std::mutex mutex_;
  sqlite3_stmt* insert_ = nullptr;
  PGconn* postgres_ = nullptr;
};

}  // namespace

int main(int argc, char** argv) {
  // This and the builder's option speed the echo up, and `matcher serve` uses them too.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  Echo echo;
  if (argc > 1 && !echo.OpenDatabase(argv[1])) {
    std::cerr << "cannot create " << argv[1] << '\n';
    return 1;
  }
  int port = 0;
  grpc::ServerBuilder builder;
  builder.AddListeningPort("127.0.0.1:0", grpc::InsecureServerCredentials(), &port);
  builder.SetSyncServerOption(grpc::ServerBuilder::MAX_POLLERS, 16);
  builder.RegisterService(&echo);
  const std::unique_ptr<grpc::Server> server = builder.BuildAndStart();
  if (server == nullptr) return 1;
  std::cout << "Listening on 127.0.0.1:" << port << '\n' << std::flush;
  server->Wait();
}
