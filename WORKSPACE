workspace(name = "matcher")

load("//third_party:dependencies.bzl", "matcher_dependencies")

matcher_dependencies()
