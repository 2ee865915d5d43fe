"""Real processes on loopback: a broker, the monitor, and an ordinary MQTT client."""

import getpass
import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request

import paho.mqtt.client as paho

from .needs import program

_ports_given = set()


def free_port():
    """A port below the ephemeral range, so that no outgoing connection takes it meanwhile."""
    while True:
        port = random.SystemRandom().randrange(12_000, 32_000)
        if port not in _ports_given:
            try:
                socket.create_server(("127.0.0.1", port)).close()
            except OSError:
                continue
            _ports_given.add(port)
            return port


def wait_for(condition, timeout_s=90, what="the condition"):
    """Poll `condition()` until its value is true, and return that value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout_s} s for {what}")
        time.sleep(0.02)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def make_certificate(folder, name):
    """Write a self-signed certificate for 127.0.0.1, and return its path and that of its key."""
    request = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
        f"-subj /CN={name} -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.crt"
    )
    subprocess.run([program("openssl"), *request.split()], cwd=folder, check=True)
    return folder / f"{name}.crt", folder / f"{name}.key"


class Process:
    """A program with its output in a file. Leaving a `with` block ends it."""

    def __init__(self, command, log_path, env=None):
        self.command, self.log_path, self.env = command, log_path, env or {}
        self.process = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.stop(signal.SIGKILL)
            raise

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)

    def start(self):
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                self.command, stdout=log, stderr=log, env=os.environ | self.env
            )
        return self

    def wait_for_port(self, port):
        def is_up():
            assert self.process.poll() is None, self.log
            return is_listening(port)

        wait_for(is_up, timeout_s=240, what=f"port {port}")

    def stop(self, how=signal.SIGTERM):
        """Send a signal, wait for the process to end, and return its exit status."""
        if self.process is None:
            return None
        self.process.send_signal(how)
        return self.process.wait(60)

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")


class Mosquitto(Process):
    """A Mosquitto broker on a free port. `settings` are further lines for its config."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        config = folder / "mosquitto.conf"
        config.write_text(f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{settings}\n")
        super().__init__([program("mosquitto"), "-c", str(config)], folder / "mosquitto.log")

    def start(self):
        super().start()
        self.wait_for_port(self.port)
        return self


class MonitorProcess(Process):
    """`precordia run` on free ports.

    `tables` is the rest of its config, and `mqtt` and `http` are further lines for those tables.
    """

    def __init__(self, folder, tables, broker_url=None, mqtt="", http="", env=None):
        self.http_port = free_port()
        broker_url = broker_url or f"embedded://127.0.0.1:{free_port()}"
        self.mqtt_port = int(broker_url.rpartition(":")[2])
        self.url = f"http://127.0.0.1:{self.http_port}"
        self.config = folder / "config.toml"
        self.config.write_text(
            f'name = "test"\n[mqtt]\nurl = "{broker_url}"\n{mqtt}\n'
            f'[http]\nlisten = "127.0.0.1:{self.http_port}"\n{http}\n{tables}',
            encoding="utf-8",
        )
        command = [sys.executable, "-m", "precordia", "run", "-c", str(self.config)]
        super().__init__(command, folder / "monitor.log", env)

    def start(self):
        super().start()
        self.wait_for_port(self.http_port)
        self.get("/healthz")  # The port opens before the server is ready, so wait for an answer.
        return self

    def get(self, path, headers=None):
        """Request a path, and return the HTTP status and the body."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        request = urllib.request.Request(self.url + path, headers=headers or {})
        try:
            with opener.open(request, timeout=60) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as refusal:
            with refusal:
                return refusal.code, refusal.read().decode()


class Subscriber:
    """Collects `(topic, payload)` in `received`, with JSON parsed. It reconnects by itself.

    With a `session_id`, the broker keeps its messages while it is disconnected.
    """

    def __init__(self, port, topic="precordia/#", login=None, tls=None, session_id=""):
        self.received, self.subscribed = [], False
        self.client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, session_id, clean_session=not session_id
        )
        if login:
            self.client.username_pw_set(*login)
        if tls:
            self.client.tls_set_context(tls)
        self.client.reconnect_delay_set(0.1, 0.2)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: setattr(self, "subscribed", True)
        self.client.on_message = lambda _, __, message: self.record(message)
        self.client.connect_async("127.0.0.1", port)

    def __enter__(self):
        self.client.loop_start()
        wait_for(lambda: self.subscribed, what="the subscription")
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def record(self, message):
        text = message.payload.decode(errors="replace")
        self.received.append((message.topic, json.loads(text) if text[:1] == "{" else text))

    def payloads(self, topic):
        """The payloads received so far on a topic, which may have wildcards."""
        return [
            payload for seen, payload in self.received[:] if paho.topic_matches_sub(topic, seen)
        ]

    def wait_for(self, topic, **fields):
        """Wait for a payload on a topic that has these fields, and return it."""

        def found():
            payloads = self.payloads(topic)
            return next((p for p in payloads if not fields or fields.items() <= p.items()), None)

        return wait_for(found, what=f"{topic} with {fields}")

    def publish(self, topic, payload):
        self.client.publish(topic, payload, qos=1).wait_for_publish(30)
