"""Hand one message to a webhook or to Apprise. Their addresses hold secrets, so none is ever in an error or a log."""

import copy
import logging
import urllib.error
import urllib.request
from collections.abc import Callable
from http.client import HTTPException
from typing import Any
from urllib.parse import urlsplit

import msgspec

from wayside import __version__
from wayside.config.keys import Notify
from wayside.errors import WaysideError
from wayside.tables.text import read_secret
from wayside_aggregator.notifications.events import Message

log = logging.getLogger(__name__)

TIMEOUT_S = 20
_APPRISE_TYPES = {"Monitor": "info", "Investigate": "warning", "Respond": "failure"}

Channel = Callable[[Message], None]


class NotSent(Exception):
    pass


def channel_of(target: Notify) -> Channel:
    """Raises WaysideError for an address that cannot be used. It connects to nothing."""
    url = target.url if target.url_file is None else read_secret(target.url_file, limit=2**16).strip()
    assert url is not None
    if url.lower().startswith(("http://", "https://")):
        try:
            sound = bool((parts := urlsplit(url)).hostname) and parts.port != 0 and parts.username is None
        except ValueError:
            sound = False
        if not sound or not url.isascii() or len(url.split()) > 1:
            raise WaysideError(f"the webhook of {target.name} must look like https://host/path, with no user or space")
        return lambda message: _post(url, message)
    import apprise

    logging.getLogger("apprise").setLevel(logging.CRITICAL + 1)
    if not (service := apprise.Apprise()).add(url):
        raise WaysideError(f"the url of {target.name} is neither a webhook (https://...) nor one that Apprise knows")
    recipients = [apprise.Apprise(each) for plugin in service for each in _by_recipient(plugin)]

    def send(message: Message) -> None:
        kind = apprise.NotifyType(_APPRISE_TYPES[message.level])
        # Declared as text, so that a name is never taken for markup.
        taken = [
            each.notify(message.text, message.title, kind, body_format=apprise.NotifyFormat.TEXT) for each in recipients
        ]
        if not any(taken):
            raise NotSent("the service did not take the message")
        if refused := [str(place) for place, is_taken in enumerate(taken, 1) if not is_taken]:
            # Sending it again would repeat it to the others for as long as one address is wrong.
            log.warning("%s: recipient %s of %d did not get a message", target.name, ", ".join(refused), len(taken))

    return send


def _by_recipient(plugin: Any) -> list[Any]:
    """An Apprise service as one for each recipient, where it sends to each apart. It only says whether all took it."""
    targets = getattr(plugin, "targets", None)
    if not isinstance(targets, list) or len(targets) != len(plugin) or len(targets) < 2:
        return [plugin]
    copies = [copy.copy(plugin) for _ in targets]
    for each, one in zip(copies, targets, strict=True):
        each.targets = [one]
    return copies


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST becomes a GET, which would pass for a delivery."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _post(url: str, message: Message) -> None:
    headers = {"Content-Type": "application/json", "User-Agent": f"Wayside/{__version__}"}
    request = urllib.request.Request(url, msgspec.json.encode(message), headers)
    try:
        urllib.request.build_opener(_NoRedirects).open(request, timeout=TIMEOUT_S).close()
    except urllib.error.HTTPError as error:
        raise NotSent(f"it answered with status {error.code}") from None
    except (OSError, HTTPException) as error:
        cause = getattr(error, "reason", error)
        raise NotSent(f"it cannot be reached ({getattr(cause, 'strerror', None) or type(cause).__name__})") from None
