"""A client of the server, generated on import from the .proto alone."""

import importlib
import pathlib
import shutil
import subprocess
import sys
import tempfile

import grpc

PROTO_ROOT = pathlib.Path(__file__).absolute().parents[2] / "proto"
_HEALTH_STATES = ("UNKNOWN", "SERVING", "NOT_SERVING", "SERVICE_UNKNOWN")


def generate(folder):
    """Writes the package matcher.v1 into the folder."""
    subprocess.run(
        ["protoc", f"-I{PROTO_ROOT}", f"--python_out={folder}", f"--grpc_out={folder}",
         f"--plugin=protoc-gen-grpc={shutil.which('grpc_python_plugin')}",
         "matcher/v1/matcher.proto"], check=True)
    # A regular package wins over the repository's own folder named matcher.
    pathlib.Path(folder, "matcher", "__init__.py").touch()


def _take_modules():
    return {name: sys.modules.pop(name) for name in list(sys.modules)
            if name.partition(".")[0] == "matcher"}


# The name is borrowed, so that a test can also import the package in python/.
_package = _take_modules()
with tempfile.TemporaryDirectory() as _folder:
    generate(_folder)
    sys.path.insert(0, _folder)
    pb = importlib.import_module("matcher.v1.matcher_pb2")
    pb_grpc = importlib.import_module("matcher.v1.matcher_pb2_grpc")
    sys.path.remove(_folder)
_take_modules()
sys.modules.update(_package)


def channel(address, credentials=None):
    """A connection of its own, which comes back quickly after a restart."""
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1),
               ("grpc.initial_reconnect_backoff_ms", 100), ("grpc.max_reconnect_backoff_ms", 200)]
    if credentials is None:
        return grpc.insecure_channel(address, options)
    return grpc.secure_channel(address, credentials, options)


def connect(address, credentials=None):
    return pb_grpc.MatcherServiceStub(channel(address, credentials))


def health(address, credentials=None):
    """Gives "SERVING" or "NOT_SERVING"; raises grpc.RpcError if nothing answers."""
    with channel(address, credentials) as connection:
        reply = connection.unary_unary("/grpc.health.v1.Health/Check")(b"", timeout=10)
    # The reply is one small enum: a tag byte and its value, or nothing for 0.
    return _HEALTH_STATES[reply[1] if reply else 0]
