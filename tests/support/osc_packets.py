"""OSC packets, built by a library that is not the one under test."""

from pythonosc.osc_message_builder import OscMessageBuilder


def packet(address, *args):
    builder = OscMessageBuilder(address)
    for arg in args:
        builder.add_arg(arg)
    return builder.build().dgram


def bundle(*packets, at=None):
    """`at` is a Unix time; without it the bundle is for now."""
    tag = 1 if at is None else round((at + 2_208_988_800) * 2**32) % 2**64
    elements = (len(element).to_bytes(4, "big") + element for element in packets)
    return b"#bundle\0" + tag.to_bytes(8, "big") + b"".join(elements)
