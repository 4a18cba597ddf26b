"""The secret that lets another host do more than play."""

import hmac
import os
import secrets
from contextlib import suppress

from concat_server.errors import ConcatError
from concat_server.system import durable
from concat_server.system.places import own_state

_BYTES = 16


class Secret:
    """It is read from its file at each use, so a new one shuts out the old at once."""

    def __init__(self, instance: str) -> None:
        self.path = own_state(f"{instance}.secret")

    def read(self) -> str:
        """Makes it, if there is none."""
        with suppress(OSError, UnicodeError):
            if len(text := self.path.read_text("ascii").strip()) >= _BYTES:
                return text
        return self.renew()

    def renew(self) -> str:
        text = secrets.token_urlsafe(_BYTES)
        try:
            durable.make_folder(self.path.parent)
            with durable.drafting(self.path) as draft:
                draft.unlink()  # Made anew, so that it is never open to others, even while empty.
                with open(
                    draft, "x", opener=lambda path, flags: os.open(path, flags, 0o600)
                ) as file:
                    file.write(f"{text}\n")
                with suppress(OSError):
                    self.path.chmod(0o600)  # The draft takes the old file's mode.
        except OSError as error:
            raise ConcatError(f"cannot keep the secret in {self.path}: {error.strerror}") from error
        return text

    def is_known(self, given: str) -> bool:
        return hmac.compare_digest(given.encode(errors="replace"), self.read().encode())
