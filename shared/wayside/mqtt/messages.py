"""What a link delivers. Code that only handles these need not load an MQTT client or TLS."""

from typing import NamedTuple


class Message(NamedTuple):
    """A `retained` one is what the broker had kept from before we subscribed, and may be of any age."""

    topic: str
    payload: bytes
    retained: bool = False


class Connected(NamedTuple):
    """The link is up and its subscriptions are in force."""

    broker: str
