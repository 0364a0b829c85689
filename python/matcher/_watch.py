"""Follows a market's events."""

from collections import deque
from collections.abc import Sequence

from ._caller import Caller
from ._cancellation import Cancellation
from ._errors import Error
from .messages import Event, EventKind, GetMarketResponse, ReadEventsResponse

POLL_SECONDS = 10  # Well within the idle timeout of a proxy.


class Watch:
    """Gives each event once and in order, however often the connection breaks.

    To resume in a later run, store `after_sequence` and `market_id` once an event is handled.
    """

    def __init__(self, caller: Caller, market: str, after_sequence: int, market_id: int,
                 kinds: Sequence[EventKind], include_scores: bool, stop_at_end: bool) -> None:
        self.after_sequence, self.market_id = after_sequence, market_id
        self._caller, self._market, self._stop_at_end = caller, market, stop_at_end
        self._kinds, self._include_scores = kinds, include_scores
        self._unread: deque[Event] = deque()
        self._fetched = after_sequence
        self._end: int | None = None
        self._started = False
        self._closed = Cancellation()

    def __iter__(self) -> "Watch":
        return self

    def __next__(self) -> Event:
        self._await_next()
        if event := self._take():
            return event
        raise StopIteration

    def close(self) -> None:
        """Ends the iteration, in whichever thread. So does closing the client."""
        self._closed.cancel()

    def _is_closed(self) -> bool:
        return self._closed.event.is_set() or self._caller.closed.event.is_set()

    def _take(self) -> Event | None:
        if self._is_closed() or not self._unread:
            return None
        self.after_sequence = self._unread[0].sequence
        return self._unread.popleft()

    def _await_next(self) -> None:
        """Returns when there is an event to take, or will be none."""
        while not self._unread and not self._is_closed():
            self.after_sequence = self._fetched
            if self._started and self._end is not None and self._fetched >= self._end:
                return
            try:
                self._fetch()
            except Error:
                if not self._is_closed():
                    raise

    def _fetch(self) -> None:
        if self._stop_at_end and self._end is None:
            market = self._caller.call(GetMarketResponse, self._closed, market=self._market)
            self._end, self.market_id = market.last_sequence, self.market_id or market.market_id
        # The first call is answered at once or fails in time, so that a wrong address shows.
        following = self._started and not self._stop_at_end
        batch = self._caller.call(
            ReadEventsResponse, self._closed, for_ever=following, market=self._market,
            after_sequence=self._fetched, market_id=self.market_id, kinds=self._kinds,
            include_scores=self._include_scores, wait=POLL_SECONDS if following else 0)
        end = batch.last_sequence if self._end is None else min(batch.last_sequence, self._end)
        self._fetched, self.market_id = max(end, self._fetched), batch.market_id
        self._started = True
        self._unread.extend([event for event in batch.events if event.sequence <= end])
