"""Matcher's sources, as a repository that sees this module's dependencies."""

def _matcher_sources(ctx):
    root = ctx.path(Label("@matcher//:MODULE.bazel")).dirname
    for folder in ["bazel", "cli", "exports", "matcher", "proto", "server"]:
        ctx.symlink(root.get_child(folder), folder)

matcher_sources = repository_rule(implementation = _matcher_sources, local = True)
