"""`precordia run`."""

import logging
from typing import TYPE_CHECKING

from .common.options import DEFAULT_CONFIG, ConfigOption
from .common.serving import exit_on_signals, log_to_stderr, serve

if TYPE_CHECKING:
    from ..monitor.runtime.monitor import Monitor

log = logging.getLogger(__name__)


def run(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Monitor the patients in a config until SIGINT, SIGTERM or SIGHUP."""
    exit_on_signals()
    log_to_stderr()
    from ..monitor.config import load_config

    serve(load_config(config), _announce, config)
    log.info("Stopped")


async def _announce(monitor: "Monitor") -> None:
    log.info("Monitoring %s", ", ".join(monitor.ward.patients) or "nobody yet")
    log.info("Serving %s", monitor.config.http.url)
