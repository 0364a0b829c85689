"""Call a Matcher server with `Client` or `AsyncClient`; study a log with `replay` and `calibrate`.

`matcher.messages` has the types of all that a client sends and gets.
"""

import pkgutil

from ._analysis import Calibration, Replay, Report, calibrate, replay
from ._async_client import AsyncClient, AsyncWatch
from ._client import Arrival, Client
from ._errors import Error
from ._watch import Watch
from .messages import Agent, Event, Location, MarketConfig, Match, Score

__all__ = ["Agent", "Arrival", "AsyncClient", "AsyncWatch", "Calibration", "Client", "Error",
           "Event", "Location", "MarketConfig", "Match", "Replay", "Report", "Score", "Watch",
           "calibrate", "replay"]

# A program may have generated matcher.v1 from the .proto, in a folder of its own.
__path__ = pkgutil.extend_path(__path__, __name__)
