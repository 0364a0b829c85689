bcr_test_module:
  module_path: examples/embed
  matrix:
    platform: [debian12, ubuntu2404]
    bazel: [7.x, 9.x]
  tasks:
    build_examples:
      name: Build the examples
      platform: ${{ platform }}
      bazel: ${{ bazel }}
      build_flags: [--cxxopt=-std=c++20]
      build_targets: ["//:rides", "//:tutors"]
