"""Who may control the instrument."""

import functools
import hashlib
import ipaddress
import logging
import socket
import uuid
from urllib.parse import urlsplit

import ifaddr

from concat_server.config.rig.osc_section import OscRig

LOOPBACK, LOOPBACK_6 = "127.0.0.1", "::1"
log = logging.getLogger(__name__)


def lan_addresses() -> list[str]:
    """This machine's IPv4 addresses, other than loopback."""
    addresses = [ip.ip for adapter in ifaddr.get_adapters() for ip in adapter.ips]
    return [ip for ip in addresses if isinstance(ip, str) and not ip.startswith("127.")]


def advertised_host(osc_port: int) -> str:
    """Our own name for zeroconf. A system whose name another responder uses renames itself."""
    mark = hashlib.sha256(f"{socket.gethostname()} {uuid.getnode()}".encode()).hexdigest()[:6]
    return f"concat-{osc_port}-{mark}.local"


def _networks(entry: str) -> list[ipaddress.IPv4Network]:
    try:
        return [ipaddress.IPv4Network(entry, strict=False)]
    except ValueError:
        pass
    try:
        return [ipaddress.IPv4Network(address) for address in socket.gethostbyname_ex(entry)[2]]
    except (OSError, UnicodeError):
        log.warning("cannot find the allowed host '%s', so it is not let in", entry)
        return []


class Access:
    """Making one looks up the allow-list's names, which may take seconds."""

    def __init__(self, rig: OscRig) -> None:
        self._rig = rig
        self._allowed = [n for entry in (LOOPBACK, *(rig.allow or ())) for n in _networks(entry)]
        own = socket.gethostname().lower()
        short = own.partition(".")[0]
        self._names = {"localhost", LOOPBACK, *rig.names}
        if rig.lan:
            self._names |= {own, short, f"{short}.local", advertised_host(rig.port)}
        self.admits = functools.lru_cache(maxsize=256)(self._admits)

    def is_our_name(self, host_header: str, local_address: str) -> bool:
        """A page on another site can point its own name at us, but cannot hide that name."""
        try:
            name = urlsplit(f"//{host_header}").hostname or ""
        except ValueError:
            return False
        return name.removesuffix(".") in self._names or name == local_address

    def trusts_origin(self, origin: str, host_header: str) -> bool:
        return origin.lower() in (f"http://{host_header.lower()}", *self._rig.origins)

    def _admits(self, host: str) -> bool:
        if self._rig.allow is None or host == LOOPBACK_6:
            return True
        if not (admitted := any(ipaddress.IPv4Address(host) in n for n in self._allowed)):
            log.warning("ignoring %s, which is not on the rig file's allow-list", host)
        return admitted
