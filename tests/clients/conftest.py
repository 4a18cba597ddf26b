import pytest

from tests.support.daemon import Daemon
from tests.support.signals import tone, write


@pytest.fixture(scope="package")
def daemon(tmp_path_factory):
    """The real daemon on the file backend, with three presets."""
    folder = tmp_path_factory.mktemp("clients")
    sound = write(folder / "tone.wav", tone(300, 1))
    for name, polyphony in (("alpha", 2), ("big bells", 3), ("coda", 4)):
        text = f"corpus: tone.wav\nparams: {{polyphony: {polyphony}}}\n"
        (folder / f"{name}.yaml").write_text(text)
    words = ("--presets", folder, "--backend", "file", "--input", sound)
    with Daemon(*words, "--loop", sound, "--output", folder / "out.wav") as running:
        yield running
