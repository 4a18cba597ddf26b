"""Tells the terminal where the control page is, with a QR code for a phone."""

import sys
from collections.abc import Sequence
from contextlib import suppress

from concat_server.control.network.access import LOOPBACK
from concat_server.control.web.server import PAGE_PATH

_BLOCKS = "█▄▀ "  # The light parts are drawn, as most terminals and log viewers are dark.
_WHITE_ON_BLACK, _PLAIN = "\x1b[97;40m", "\x1b[0m"


def invite(hosts: Sequence[str], port: int, secret: str = "") -> None:
    """`hosts` are this machine's addresses on the network, if that is let in.

    The secret goes into the QR code alone.
    """
    with suppress(OSError):  # A terminal that has gone is no reason to stop playing.
        encoding, colour = sys.stdout.encoding or "ascii", sys.stdout.isatty()
        print(invitation(hosts, port, secret, encoding=encoding, colour=colour), flush=True)


def urls_of(hosts: Sequence[str], port: int) -> list[str]:
    """The likeliest first."""
    return [f"http://{host}:{port}{PAGE_PATH}" for host in sorted(hosts, key=_rank) or [LOOPBACK]]


def with_secret(url: str, secret: str) -> str:
    """After a #, which browsers send to nobody."""
    return f"{url}#key={secret}" if secret else url


def invitation(
    hosts: Sequence[str], port: int, secret: str = "", *, encoding: str, colour: bool
) -> str:
    urls = urls_of(hosts, port)
    lines = _qr_code(with_secret(urls[0], secret), encoding) if hosts else []
    if hosts and not secret:
        lines.append("This code lets a phone play. For one that can do more: concat-server invite")
    if colour:
        lines = [_WHITE_ON_BLACK + line + _PLAIN for line in lines]
    return "\n".join([*(f"  {line}" for line in lines), f"Control page: {' or '.join(urls)}"])


def _rank(host: str) -> int:
    """Wi-Fi first: 172.x is mostly a container's bridge, 100.x a VPN, 169.254 a bare cable."""
    ranks = {"192.168.": 0, "172.20.10.": 0, "10.": 1, "172.": 3, "100.": 4, "169.254.": 5}
    return next((rank for start, rank in ranks.items() if host.startswith(start)), 2)


def _qr_code(url: str, encoding: str) -> list[str]:
    import segno  # Only --lan needs it.

    rows = [list(row) for row in segno.make_qr(url).matrix_iter(border=4)]
    try:
        _BLOCKS.encode(encoding)
    except UnicodeError:
        return ["".join("  " if dark else "##" for dark in row) for row in rows]
    pairs = zip(rows[::2], [*rows[1::2], [0] * len(rows)], strict=True)
    return ["".join(_BLOCKS[a + 2 * b] for a, b in zip(*pair, strict=True)) for pair in pairs]
