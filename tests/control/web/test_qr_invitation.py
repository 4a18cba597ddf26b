"""The QR code, read back from the characters by an independent decoder."""

import pytest

from concat_server.control.web.qr_invitation import invitation
from tests.control.web.scanner import scan


@pytest.mark.parametrize("encoding", ["utf-8", "cp437", "cp1252", "ascii"])
@pytest.mark.parametrize("colour", [False, True])
def test_the_code_holds_the_address_that_a_phone_can_reach(encoding, colour):
    text = invitation(["172.17.0.1", "192.168.1.20"], 8088, encoding=encoding, colour=colour)
    assert scan(text.encode(encoding).decode(encoding)) == "http://192.168.1.20:8088/ui"
    assert "http://172.17.0.1:8088/ui" in text
    assert ("\x1b" in text) == colour


def test_it_fits_a_small_terminal():
    lines = invitation(["192.168.100.200"], 65535, encoding="utf-8", colour=False).splitlines()
    assert len(lines) < 24 and max(map(len, lines)) < 80


def test_without_a_network_there_is_only_the_address():
    text = invitation([], 8088, encoding="utf-8", colour=True)
    assert text == "Control page: http://127.0.0.1:8088/ui"
