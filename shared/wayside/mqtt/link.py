"""A connection to an MQTT broker that keeps itself up and holds no backlog.

Each connection is a fresh paho client with a clean session, so nothing queued during an outage floods the next one;
whoever needs delivery resends until it is confirmed (delivery.py). Callbacks only hand over to `deliver`, which
must not block or raise.
"""

import logging
import random
import socket
import ssl
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, LogLevel, MQTTErrorCode
from paho.mqtt.matcher import MQTTMatcher

from wayside.config.brokers import BROKER_LIMIT_KB, Broker
from wayside.formats.wire import MAX_MESSAGE_BYTES
from wayside.mqtt.certificates import explain
from wayside.mqtt.messages import Connected, Message
from wayside.mqtt.usage import Usage

__all__ = ["Connected", "Link", "Message"]

log = logging.getLogger(__name__)

# The most that MQTT adds to a topic and a payload.
HEADER_BYTES = 9


class Link:
    KEEPALIVE_S = 20
    FIRST_RETRY_S = 0.25
    MAX_RETRY_S = 15.0
    # Twice the time between an empty road's batches, so that no ping is needed.
    METERED_KEEPALIVE_S = 60
    # An attempt that the broker refuses can cost several kilobytes of TLS.
    METERED_REFUSED_RETRY_S = 120.0
    # Bounds paho's memory when the broker stops acknowledging.
    MAX_QUEUED = 2000

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        subscriptions: Sequence[str],
        deliver: Callable[[Message | Connected], None],
        will: Message | None = None,
        quiet: bool = False,
        optional: Sequence[str] = (),
        max_message_bytes: int = 1000 * BROKER_LIMIT_KB,
        max_incoming_bytes: int = MAX_MESSAGE_BYTES,
        unacknowledged: Sequence[str] = (),
        metered: bool = False,
    ) -> None:
        """`problem` says, in words for a technician, why the link is down.

        It is up only once the broker has granted all the `subscriptions`. The `optional` ones may be refused.
        Those that are `unacknowledged` are read at QoS 0, which saves two packets a message.
        """
        self._unacknowledged, self._metered = unacknowledged, metered
        self._keepalive_s = self.METERED_KEEPALIVE_S if metered else self.KEEPALIVE_S
        self.usage = Usage()
        self._optional, self._max_message_bytes = optional, max_message_bytes
        self._max_incoming_bytes = max_incoming_bytes
        # By topic: the messages that were too large to publish.
        self.too_large: Counter[str] = Counter()
        self._published = self._acknowledged = 0
        self._refused = False
        self._counting = threading.Lock()
        self.broker, self._quiet = broker, quiet
        self.problem: str | None = None
        # True if the problem is only that nothing answers, and not that the broker or a certificate is wrong.
        self.unreachable = True
        self.announces = not quiet
        self._client_id, self._subscriptions, self._deliver, self._will = client_id, subscriptions, deliver, will
        self._client: Client | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, name=f"mqtt-{client_id}", daemon=True)

    @property
    def connected(self) -> bool:
        return self._client is not None

    @property
    def busy(self) -> bool:
        """True while something that was published has yet to cross the link."""
        return self._published > self._acknowledged

    def start(self) -> None:
        self._thread.start()

    def publish(self, topic: str, payload: bytes, retain: bool = False, qos: int = 1) -> bool:
        """Hand a message to the broker if it is there. True does not mean that anyone received it.

        At QoS 0 the link is `busy` with it only until the kernel has it.
        """
        client = self._client
        # A broker ends the connection over a message that is too large, and all that was on its way goes with it.
        if (size := len(payload) + len(topic.encode()) + HEADER_BYTES) > self._max_message_bytes:
            self.too_large[topic] += 1
            if (count := self.too_large[topic]) & (count - 1) == 0:
                log.error("%s: not published (%d so far): %d bytes is over the limit", topic, count, size)
            return False
        if client is None or client.publish(topic, payload, qos, retain).rc != MQTTErrorCode.MQTT_ERR_SUCCESS:
            return False
        with self._counting:
            self._published += client is self._client
        return True

    def listen(self, topic: str, wanted: bool) -> None:
        """Pause one of the subscriptions until the next connection, or take it up again with what is retained."""
        if (client := self._client) is not None and wanted:
            client.subscribe(topic, self._qos(topic))
        elif client is not None:
            client.unsubscribe(topic)

    def close(self, farewell: Message | None = None) -> None:
        """Disconnect within a few seconds, after publishing a retained farewell in place of the will."""
        client = self._client
        if client is not None and farewell is not None:
            sent = client.publish(farewell.topic, farewell.payload, qos=1, retain=True)
            if sent.rc == MQTTErrorCode.MQTT_ERR_SUCCESS:
                sent.wait_for_publish(2)
        self._closing.set()
        if client is not None:
            client.disconnect()
        if self._thread.is_alive():
            self._thread.join(2)

    def _qos(self, topic: str) -> int:
        return 0 if topic in self._unacknowledged else 1

    def _keep_up(self) -> None:
        retry_s = self.FIRST_RETRY_S
        while not self._closing.is_set():
            try:
                problem = self._serve()
            except (OSError, ValueError) as error:
                problem = str(error)
            bare, problem = problem, explain(problem, self.broker.tls)
            self.unreachable = problem == bare and not self._refused
            if self._client is not None:
                self._client, retry_s = None, self.FIRST_RETRY_S
            if problem != self.problem and not self._quiet and not self._closing.is_set():
                log.warning("broker %s: %s; retrying", self.broker.address, problem)
            self.problem = problem
            self._closing.wait(retry_s * random.uniform(0.5, 1.5))
            sparing = self._metered and not self.unreachable
            retry_s = min(2 * retry_s, self.METERED_REFUSED_RETRY_S if sparing else self.MAX_RETRY_S)

    def _serve(self) -> str:
        """Run one connection to its end and say why it ended."""
        client, self._refused = self._new_client(), False
        ended = threading.Event()
        reasons = []
        wanted: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic in (asked := [*self._subscriptions, *self._optional]):
            wanted[topic] = True

        def end(reason: str, refused: bool = True) -> None:
            self._refused |= refused
            reasons.append(reason)
            ended.set()

        def on_connect(_: Client, __: Any, ___: Any, reason: Any, ____: Any) -> None:
            if reason.is_failure:
                end(f"connection refused: {reason}")
            elif asked:
                client.subscribe([(topic, self._qos(topic)) for topic in asked])
            else:
                on_ready()

        def on_subscribe(_: Client, __: Any, ___: Any, granted: list[Any], ____: Any) -> None:
            if self._client is client:  # the answer to `listen`
                return
            if refused := [t for t, answer in zip(self._subscriptions, granted, strict=False) if answer.is_failure]:
                end(f"the subscription to {refused[0]} was refused; correct the broker's access list")
            else:
                on_ready()

        def on_publish(*_: Any) -> None:
            self._acknowledged += 1

        def on_ready() -> None:
            if self.announces:
                log.info("connected to broker %s", self.broker.address)
            self._published = self._acknowledged = 0
            self._client, self.problem = client, None
            self._deliver(Connected(self.broker.address))

        def on_message(_: Client, __: Any, message: MQTTMessage) -> None:
            # Whoever reads the queue relies on the topics being the ones asked for.
            if next(wanted.iter_match(message.topic), None) is None:
                return
            # One byte over the limit is enough for a decoder to refuse it, and bounds the queues behind us.
            self._deliver(
                Message(message.topic, bytes(message.payload[: self._max_incoming_bytes + 1]), message.retain)
            )

        def on_log(_: Client, __: Any, level: int, text: str) -> None:
            # Under TLS 1.3 a broker refuses our certificate after the handshake, and only paho's log hears why.
            if level == LogLevel.MQTT_LOG_ERR and "SSL" in text:
                reasons.append(text)

        client.on_connect, client.on_subscribe, client.on_message = on_connect, on_subscribe, on_message
        client.on_publish = on_publish
        client.on_disconnect = lambda *_: end("connection lost", refused=False)
        client.on_log = on_log if self.broker.tls else None
        client.connect(self.broker.host, self.broker.port, self._keepalive_s)
        if isinstance(connection := client.socket(), socket.socket):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        give_up_at = time.monotonic() + 2 * self.KEEPALIVE_S
        while not ended.wait(1) and not self._closing.is_set():
            self.usage.count(client.socket(), time.monotonic())
            if self._client is not client and time.monotonic() > give_up_at:
                end("the broker does not answer the subscription")
        client.disconnect()
        client.loop_stop()
        return reasons[0] if reasons else "closed"

    def _new_client(self) -> Client:
        broker = self.broker
        client = Client(CallbackAPIVersion.VERSION2, self._client_id, clean_session=True, reconnect_on_failure=False)
        client.suppress_exceptions = True
        client.max_queued_messages_set(self.MAX_QUEUED)
        if self._will is not None:
            client.will_set(self._will.topic, self._will.payload, qos=1, retain=True)
        if broker.username is not None:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls is not None:
            context = ssl.create_default_context(cafile=broker.tls.ca_file)
            if broker.tls.cert_file is not None:
                context.load_cert_chain(broker.tls.cert_file, broker.tls.key_file)
            client.tls_set_context(context)
        return client
