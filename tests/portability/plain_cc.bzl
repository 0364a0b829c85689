"""Stands in for rules_cc on Bazel 9, which has no C++ rules of its own, by calling g++."""

CcInfo = provider(
    "What a dependent compiles and links with. Either part may be missing.",
    fields = ["compilation_context", "linking_context"],
)

def _merge(ctx, part, **own):
    inherited = [getattr(dep[CcInfo], part) for dep in ctx.attr.deps if hasattr(dep[CcInfo], part)]
    return struct(**{
        key: depset(values, transitive = [getattr(each, key) for each in inherited])
        for key, values in own.items()
    })

def _gxx(ctx, result, inputs, arguments):
    ctx.actions.run_shell(
        command = 'g++ "$@"',
        arguments = arguments + ["-o", result.path],
        inputs = inputs,
        outputs = [result],
        use_default_shell_env = True,
    )
    return result

def _library(ctx):
    sources = [file for file in ctx.files.srcs if file.extension == "cc"]
    roots = [ctx.label.workspace_root or ".", ctx.bin_dir.path + "/" + ctx.label.workspace_root]
    compilation = _merge(
        ctx,
        "compilation_context",
        files = ctx.files.srcs + ctx.files.hdrs + ctx.files.textual_hdrs,
        flags = ["-iquote" + root for root in roots] + ["-D" + name for name in ctx.attr.defines],
    )
    flags = compilation.flags.to_list() + ctx.fragments.cpp.cxxopts + ctx.attr.copts
    flags += ["-D" + name for name in ctx.attr.local_defines]
    objects = [
        _gxx(
            ctx,
            ctx.actions.declare_file("%s_%s.o" % (ctx.label.name, source.basename)),
            compilation.files,
            flags + ["-c", source.path],
        )
        for source in sources
    ]
    linking = _merge(ctx, "linking_context", files = objects, flags = ctx.attr.linkopts)
    return [CcInfo(compilation_context = compilation, linking_context = linking)]

def _program(ctx):
    linking = _library(ctx)[0].linking_context
    arguments = [file.path for file in linking.files.to_list()] + linking.flags.to_list()
    program = _gxx(ctx, ctx.actions.declare_file(ctx.label.name), linking.files, arguments)
    return [DefaultInfo(executable = program)]

_ATTRIBUTES = {name: attr.string_list() for name in ["copts", "defines", "linkopts", "local_defines"]}
_ATTRIBUTES.update({name: attr.label_list(allow_files = True) for name in ["deps", "hdrs", "srcs", "textual_hdrs"]})

cc_library = rule(implementation = _library, attrs = _ATTRIBUTES, fragments = ["cpp"])
cc_binary = rule(implementation = _program, attrs = _ATTRIBUTES, fragments = ["cpp"], executable = True)
cc_test = rule(implementation = _program, attrs = _ATTRIBUTES, fragments = ["cpp"], test = True)
