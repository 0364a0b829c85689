"""Python unittest tests of the real program."""

def _script_test_impl(ctx):
    script = ctx.actions.declare_file(ctx.label.name + ".sh")
    ctx.actions.write(
        script,
        # Debian's Python, since that is the one with Debian's gRPC.
        '#!/bin/sh\nMATCHER="$PWD/{}" exec /usr/bin/python3 -B {} {}\n'.format(
            ctx.executable._program.short_path,
            ctx.file._runner.short_path,
            " ".join([source.short_path for source in ctx.files.srcs]),
        ),
        is_executable = True,
    )
    files = ctx.files.srcs + ctx.files.data + ctx.files._support + [ctx.file._runner]
    runfiles = ctx.runfiles(files).merge(ctx.attr._program[DefaultInfo].default_runfiles)
    return [DefaultInfo(executable = script, runfiles = runfiles)]

matcher_script_test = rule(
    doc = "Runs the unittest cases in `srcs`, which can import program.py. Obeys --test_filter and `shard_count`.",
    implementation = _script_test_impl,
    attrs = {
        "data": attr.label_list(allow_files = True),
        "srcs": attr.label_list(allow_files = [".py"], mandatory = True),
        "_program": attr.label(default = "//cli:matcher", executable = True, cfg = "target"),
        "_runner": attr.label(default = "//tests/support:runner.py", allow_single_file = True),
        "_support": attr.label(default = "//tests/support"),
    },
    test = True,
)
