"""Advertises the OSC and OSCQuery ports on the local network, by zeroconf."""

import asyncio
import logging
import socket

from concat_server.control.network.access import advertised_host, lan_addresses

_CHECK_S = 5.0
log = logging.getLogger(__name__)


def service_name(osc_port: int) -> str:
    return f"concat-server {osc_port} on {socket.gethostname().partition('.')[0][:36]}"


async def announce(osc_port: int, http_port: int) -> None:
    """Runs until it is cancelled. A venue's network often comes up after the daemon has."""
    from zeroconf import Error, ServiceInfo  # Slow to import, and only --lan needs it.
    from zeroconf.asyncio import AsyncZeroconf

    ports = {"_oscjson._tcp": http_port, "_osc._udp": osc_port, "_osc._tcp": osc_port}
    server = f"{advertised_host(osc_port)}."
    while True:
        if addresses := lan_addresses():
            services = [
                ServiceInfo(
                    f"{kind}.local.", f"{service_name(osc_port)}.{kind}.local.", port,
                    properties={"txtvers": "1"}, server=server, parsed_addresses=addresses,
                )
                for kind, port in ports.items()
            ]  # fmt: skip
            try:
                async with AsyncZeroconf(interfaces=addresses) as zeroconf:
                    await asyncio.gather(
                        *(
                            zeroconf.async_register_service(s, allow_name_change=True)
                            for s in services
                        )
                    )
                    await _until_changed(addresses)
            except (OSError, Error) as error:
                log.warning("cannot advertise by zeroconf; connect by address instead: %r", error)
        await _until_changed(addresses)


async def _until_changed(addresses: list[str]) -> None:
    while lan_addresses() == addresses:
        await asyncio.sleep(_CHECK_S)
