"""Relays TCP: relay.py FROM=TO... Freezing it holds all traffic back; killing it resets it."""

import asyncio
import contextlib
import functools
import sys


async def copy(reader, writer):
    with contextlib.closing(writer), contextlib.suppress(OSError):
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()


async def relay(target, near_reader, near_writer):
    with contextlib.closing(near_writer), contextlib.suppress(OSError):
        far_reader, far_writer = await asyncio.open_connection(*target.split(":"))
        await asyncio.gather(copy(near_reader, far_writer), copy(far_reader, near_writer))


async def main():
    for source, target in (pair.split("=") for pair in sys.argv[1:]):
        await asyncio.start_server(functools.partial(relay, target), *source.split(":"))
    print("Relaying", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main())
