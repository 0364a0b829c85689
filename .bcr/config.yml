moduleRoots: [".", "bazel/matcher_service"]
