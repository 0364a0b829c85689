#pragma once

#include <memory>
#include <string>

#include "server/storage/lease_register.h"
#include "server/storage/postgres/connection.h"

namespace matcher::postgres {

// The tables must exist. If it finds that the database has lost one of its writes, it puts all of
// the cluster's markets in doubt, as claims.h describes.
std::shared_ptr<cluster::LeaseRegister> NewLeases(const Database& database,
                                                  const std::string& cluster);

}  // namespace matcher::postgres
