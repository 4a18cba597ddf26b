"""A rig that starts empty, run from the page alone, in order. It plays to no device."""

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from tests.control.web.visit import LAPTOP, control, dial, tab
from tests.support.daemon import Daemon
from tests.support.signals import noise, peak_hz, tone, write
from tests.support.waiting import until

RIG = """\
# The van's rig.
presets: presets  # beside this file
audio: {backend: file, loop: loop.wav}
library: {recordings: kept, preload: 0}
service: {restore: true}
"""
DROP = """(bytes) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([new Uint8Array(bytes)], "Dropped hiss.wav"));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""
OVERHEAR = """() => {
  const start = AudioBufferSourceNode.prototype.start;
  window.pieces = [];
  AudioBufferSourceNode.prototype.start = function (when) {
    pieces.push([when * this.buffer.sampleRate, [...this.buffer.getChannelData(0)]]);
    start.call(this, when);
  };
}"""


class Van:
    def __init__(self, folder, visit):
        self.folder, self._visit = folder, visit
        self.start()

    def start(self, **screen):
        env = {"XDG_STATE_HOME": str(self.folder / "state")}
        self.daemon = Daemon("--config", self.folder / "rig.yaml", env=env)
        self.page = self._visit(self.daemon.http_port, **screen)

    def stop(self):
        self.page.goto("about:blank")
        self.daemon.__exit__()

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).tap()

    def comes_to_sound(self, file):
        def is_sounding():
            self.daemon.send("meter/grains")
            return file in self.daemon.receive_all("meter/grains")

        until(is_sounding, file)

    def has_said(self, text):
        expect(self.page.locator("#notice")).to_contain_text(text)
        self.page.locator("#notice").dispatch_event("click")

    rig = property(lambda self: (self.folder / "rig.yaml").read_text())


@pytest.fixture(scope="module")
def van(tmp_path_factory, visit):
    (folder := tmp_path_factory.mktemp("van")).joinpath("presets").mkdir()
    (folder / "rig.yaml").write_text(RIG)
    write(folder / "loop.wav", tone(700, 2))
    yield (van := Van(folder, visit))
    van.stop()


def test_an_empty_rig_plays_an_uploaded_folder_and_a_dropped_layer(van, tmp_path):
    page = van.page
    write(tmp_path / "Bells" / "high" / "bell 100%.wav", tone(1500, 1))
    (tmp_path / "Bells" / "notes.txt").write_text("not sound")
    tab(page, "Files")
    page.locator("input[webkitdirectory]").set_input_files(tmp_path / "Bells")
    van.press("New preset")
    van.has_said("added the preset Bells")
    van.comes_to_sound("bell 100%.wav")
    assert (van.folder / "presets/samples/Bells/high/bell 100%.wav").is_file()
    tab(page, "Play")
    page.evaluate(DROP, [*write(tmp_path / "hiss.wav", noise(0.2)).read_bytes()])
    van.press("New layer")
    van.has_said("added the layer Dropped-hiss")
    expect(page.locator("#unsaved")).to_be_visible()
    page.locator("input[type=file]").first.set_input_files(tmp_path / "Bells" / "notes.txt")
    van.press("New preset")
    van.has_said("none of these files is audio")
    assert {path.name for path in (van.folder / "presets/samples").iterdir()} == {
        "Bells",
        "Dropped hiss",
    }


def test_the_output_is_heard_in_the_browser(van):
    page = van.page
    tab(page, "Play")
    dial(page, "layer/Dropped-hiss").press("Home")
    page.evaluate(OVERHEAR)
    van.press("Listen")
    until(lambda: page.evaluate("pieces.length") > 12, "some sound")
    van.press("Listen")
    starts, sounds = zip(*page.evaluate("pieces"), strict=True)
    assert peak_hz(np.concatenate(sounds), van.daemon.ask("status/rate")) == pytest.approx(
        1500, abs=20
    )
    assert np.median(np.diff(starts) - [*map(len, sounds[:-1])]) == pytest.approx(0, abs=1e-6)


def test_sample_and_record_show_on_every_tab_and_can_be_downloaded(van):
    page = van.page
    tab(page, "Presets")
    control(page, "sample").tap()
    control(page, "record").press("Enter")
    tab(page, "Takes")
    for lamp, done in (("#sampling", "sampled"), ("#recording", "recorded")):
        expect(page.locator(lamp)).to_be_visible()
        page.wait_for_timeout(200)
        page.locator(lamp).tap()
        van.has_said(done)
    page.get_by_label("Clear live").evaluate("(clear) => (clear.click(), clear.click())")
    assert van.daemon.ask("layer/live") == 1  # A double tap does not pass the question.
    van.press("Keep live")
    van.has_said("kept")
    expect(page.get_by_label("Keep live")).to_have_count(0)
    for name, hz in (("Download live", 700), ("Download output", 1500)):
        with page.expect_download() as download:
            page.get_by_label(name).first.tap()
        sound, rate = soundfile.read(download.value.path())
        assert download.value.suggested_filename.endswith(".wav")
        assert np.abs(np.fft.rfft(sound[:, 0], 10 * rate))[10 * hz - 50 : 10 * hz + 50].max() > 50
    van.press("Clear live")
    van.has_said("cleared the take")


def test_presets_are_saved_renamed_ordered_deleted_and_brought_back(van):
    page = van.page
    tab(page, "Set list")
    page.get_by_label("Name for a new preset").press_sequentially("Encore\n")
    van.has_said("saved Encore")
    expect(page.locator("#unsaved")).to_be_hidden()
    page.get_by_label("Name for a new preset").fill("encore")
    page.get_by_label("Name for a new preset").press("Enter")
    van.has_said("the preset 'Encore' exists")
    expect(page.get_by_role("button", name="Replace encore")).to_be_visible()
    van.press("More for Encore")
    page.get_by_label("New name").fill("Finale")
    van.press("Earlier: Encore")  # What is typed outlasts a change of the list.
    van.has_said("ordered")
    expect(page.get_by_role("button", name="Earlier: Encore")).to_be_disabled()
    expect(page.get_by_label("New name")).to_have_value("Finale")
    van.press("Rename")
    van.has_said("renamed")
    expect(page.locator("h1")).to_have_text("Finale")
    van.press("More for Bells")
    van.press("Delete")
    van.has_said("Deleted")
    assert van.rig == f'{RIG}set_list: ["Finale"]\n'
    van.press("Bring back Bells")
    van.has_said("brought back")
    expect(page.locator("#presets span")).to_have_text(["Finale", "Bells", "built-in"])


def test_maps_are_changed_and_removed_and_the_doctor_is_read(van):
    page = van.page
    tab(page, "MIDI")
    page.get_by_label("What cc 21 moves").select_option("map_x")
    van.has_said("changed the map")
    page.get_by_label("Number of cc 22").fill("")
    page.get_by_label("Number of cc 22").blur()
    van.has_said("needs a whole number")
    van.press("Remove cc 24")
    van.has_said("removed the map")
    assert "{cc: 21, to: map_x}" in van.rig and "mix" not in van.rig and van.rig.startswith(RIG)
    tab(page, "Setup")
    van.press("Check this machine")
    expect(page.locator(".finding", has_text="presets: ok")).to_contain_text("2 valid")
    has_midi = van.daemon.ask("status/midi_inputs") > 0
    page.locator("#learn").tap()
    expect(page.locator("#prompt")).to_contain_text(
        "Touch the control" if has_midi else "No MIDI input"
    )


def test_after_a_restart_it_plays_again(van):
    van.stop()
    van.start(screen=LAPTOP)
    expect(van.page.locator("h1")).to_have_text("Finale")
    expect(van.page.locator("#presets span")).to_have_text(["Finale", "Bells"])
    van.comes_to_sound("bell 100%.wav")
    dial(van.page, "layer/Dropped-hiss").press("End")
    van.comes_to_sound("Dropped hiss.wav")
    tab(van.page, "MIDI")
    expect(van.page.get_by_label("What cc 21 moves")).to_have_value("map_x")
