"""Starting `linecause serve`: the checks, the socket and the demo."""

import ipaddress
import logging
import os
import socket

from linecause.api.server import dispatcher_for, run_server
from linecause.cli.startup import open_database, refuse
from linecause.service.basis.config import Config
from linecause.service.basis.context import Context
from linecause.service.fits.demo import load_demo
from linecause.service.keys.service import keys_exist
from linecause.service.operations.logs import configure_logging
from linecause.service.wiring import HOOKS

log = logging.getLogger(__name__)


def start(config: Config, *, demo: bool) -> None:
    configure_logging(config)
    database = open_database(config)
    with database.read() as session:
        has_keys = keys_exist(session)
    with _listen(config, has_keys) as listener:
        context = Context(config, database, dispatcher_for(config), HOOKS)
        host = f"[{config.host}]" if ":" in config.host else config.host
        address = f"http://{host}:{listener.getsockname()[1]}"
        log.info("serving at %s", address, extra={"database": database.name})
        if demo:
            log.info("the simulated mill's result: %s/fits/%s", address, load_demo(context).id)
        run_server(context, listener)


def _listen(config: Config, has_keys: bool) -> socket.socket:
    try:
        found = socket.getaddrinfo(config.host, config.port, type=socket.SOCK_STREAM)
        # Clients of "localhost" try both families, and those of 127.0.0.1 only one.
        family, _, protocol, _, address = min(found, key=lambda item: item[0] != socket.AF_INET)
        if not has_keys and not ipaddress.ip_address(address[0]).is_loopback:
            refuse(
                f"Anyone who can reach {config.host} could read and delete the data, since there "
                "are no keys yet. Make one first: linecause keys create NAME --scope admin"
            )
        listener = socket.create_server(address, family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        reason = os.strerror(error.errno) if type(error) is OSError and error.errno else error
        refuse(f"Cannot listen on {config.host} port {config.port}: {reason}.", 1)
    # asyncio turns Nagle's delay off only on sockets whose protocol is given as TCP.
    return socket.socket(family, socket.SOCK_STREAM, protocol, listener.detach())
