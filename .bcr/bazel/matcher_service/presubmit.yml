# The program is left out, since it takes libpq, nats.c and utf8proc from the system.
matrix:
  platform: [debian12, ubuntu2404]
  bazel: [7.x]
tasks:
  build_api:
    name: Build the API's targets
    platform: ${{ platform }}
    bazel: ${{ bazel }}
    build_flags: [--cxxopt=-std=c++20, --host_cxxopt=-std=c++20]
    build_targets: ["@matcher_service//:matcher_cc_grpc"]
