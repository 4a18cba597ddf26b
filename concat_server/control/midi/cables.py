"""Which MIDI connections still stand. RtMidi does not say when one has been dropped."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

ALSA_CLIENTS = Path("/proc/asound/seq/clients")
ALSA_CARDS = Path("/sys/class/sound")
_FIRST_CARD_CLIENT, _CLIENTS_PER_CARD = 16, 4
_ADDRESS = re.compile(r"\d+:\d+")


class MidiCable(NamedTuple):
    port: str  # Ours, without its client's name.
    peer: str  # As `peer_of` gives it.
    # Differs each time that the peer is plugged in, since newer RtMidi connects it again unasked.
    plugging: int = 0


def peer_of(name: str, *, is_jack: bool) -> str:
    """On ALSA, the address that ends a port's name."""
    return name if is_jack else name.rpartition(" ")[2]


def alsa_cables(client: str) -> set[MidiCable] | None:
    """Those of the sequencer's clients of that name, or None if the kernel does not tell."""
    try:
        lines = ALSA_CLIENTS.read_text(errors="replace").splitlines()
    except OSError:
        return None
    cables, owner, port = set(), "", ""
    for line in lines:
        if heading := re.match(r' *(Client|Port) +\d+ : "(.*)"', line):
            owner, port = (heading[2], "") if heading[1] == "Client" else (owner, heading[2])
        elif owner == client and line.lstrip().startswith(("Connecting To:", "Connected From:")):
            peers = _ADDRESS.findall(re.sub(r"\[.*?\]", "", line))
            cables |= {MidiCable(port, peer, _plugging(peer)) for peer in peers}
    return cables


def _plugging(address: str) -> int:
    card = (int(address.partition(":")[0]) - _FIRST_CARD_CLIENT) // _CLIENTS_PER_CARD
    with suppress(OSError):  # A program's port has no card.
        return (ALSA_CARDS / f"card{card}").stat().st_ino
    return 0


def jack_cables(jack_client: Any, client: str) -> set[MidiCable] | None:
    """Likewise. JACK numbers the second client of a name and those after it."""
    with suppress(Exception):  # A port went while they were being listed, or the server did.
        return {
            MidiCable(port.shortname, peer.name)
            for port in jack_client.get_ports(is_midi=True)
            if re.match(rf"{re.escape(client)}(-\d\d)?:", port.name)
            for peer in jack_client.get_all_connections(port)
        }
    return None
