"""The asyncio form of the client. It runs the blocking form in threads of its own."""

import asyncio
import contextvars
import functools
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, Concatenate, ParamSpec, TypeVar

from ._cancellation import Cancellation, of_task
from ._client import Client
from ._transport import File
from ._watch import Watch
from .messages import Event

P = ParamSpec("P")
T = TypeVar("T")

MAX_CALLS_AT_ONCE = 32


async def _in_thread(threads: Executor, work: Callable[[], T]) -> T:
    """If the task is cancelled, so is the call that `work` makes."""
    cancellation, context = Cancellation(), contextvars.copy_context()
    context.run(of_task.set, cancellation)
    try:
        return await asyncio.wrap_future(threads.submit(lambda: context.run(work)))
    finally:
        cancellation.cancel()


class AsyncWatch:
    """A `Watch` for `async for`. Cancelling a wait for an event, as a timeout does, loses none."""

    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        # It waits for long, so it must not hold up calls.
        self._thread = ThreadPoolExecutor(1, "matcher-watch")

    @property
    def after_sequence(self) -> int:
        return self._watch.after_sequence

    @property
    def market_id(self) -> int:
        return self._watch.market_id

    def __aiter__(self) -> "AsyncWatch":
        return self

    async def __anext__(self) -> Event:
        # Only the fetch is in the thread, so that an event is never taken for a cancelled task.
        if not self._watch._unread:
            await _in_thread(self._thread, self._watch._await_next)
        if event := self._watch._take():
            return event
        raise StopAsyncIteration

    def close(self) -> None:
        """Ends the iteration. So does closing the client."""
        self._watch.close()


def _awaitable(method: Callable[Concatenate[Client, P], T]
               ) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, T]]:
    async def call(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await _in_thread(self._threads, lambda: method(self._client, *args, **kwargs))
    return functools.wraps(method)(call)


def _iterable(method: Callable[Concatenate[Client, P], Watch]
              ) -> Callable[Concatenate["AsyncClient", P], AsyncWatch]:
    def watch(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> AsyncWatch:
        return AsyncWatch(method(self._client, *args, **kwargs))
    return functools.wraps(method)(watch)


class AsyncClient:
    """`Client` for asyncio. A write that is cancelled is not repeated, but may have happened."""

    def __init__(self, address: str | Sequence[str] = "127.0.0.1:50051", *,
                 token: str | None = None, tls: bool = False, tls_ca: File | None = None,
                 tls_cert: File | None = None, tls_key: File | None = None,
                 insecure: bool = False, timeout: float = 30) -> None:
        self._client = Client(address, token=token, tls=tls, tls_ca=tls_ca, tls_cert=tls_cert,
                              tls_key=tls_key, insecure=insecure, timeout=timeout)
        self._threads = ThreadPoolExecutor(MAX_CALLS_AT_ONCE, "matcher")

    async def __aenter__(self) -> "AsyncClient":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Ends its watches, and cancels the calls in progress."""
        await asyncio.to_thread(self._client.close)

    create_market = _awaitable(Client.create_market)
    update_market = _awaitable(Client.update_market)
    delete_market = _awaitable(Client.delete_market)
    get_market = _awaitable(Client.get_market)
    list_markets = _awaitable(Client.list_markets)
    arrive = _awaitable(Client.arrive)
    update_agent = _awaitable(Client.update_agent)
    withdraw = _awaitable(Client.withdraw)
    write_many = _awaitable(Client.write_many)
    get_agent = _awaitable(Client.get_agent)
    explain_agent = _awaitable(Client.explain_agent)
    list_agents = _awaitable(Client.list_agents)
    find_candidates = _awaitable(Client.find_candidates)
    accept_match = _awaitable(Client.accept_match)
    decline_match = _awaitable(Client.decline_match)
    match_agents = _awaitable(Client.match_agents)
    advance_time = _awaitable(Client.advance_time)
    get_stats = _awaitable(Client.get_stats)
    get_trial = _awaitable(Client.get_trial)
    watch = _iterable(Client.watch)
