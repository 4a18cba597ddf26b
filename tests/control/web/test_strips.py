"""The layers' strips, hearing files, and collecting, on a phone."""

import zipfile

import pytest
from playwright.sync_api import expect

from tests.control.web.visit import PHONE, Fingers, control, dial, rest, tab
from tests.support.backstage import FORM, form, post
from tests.support.daemon import Daemon
from tests.support.duo import lay_out
from tests.support.waiting import until


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return lay_out(tmp_path_factory.mktemp("duo"), "  backend: file\n  input: both.wav\n").parent


@pytest.fixture(scope="module")
def duo(home):
    with Daemon("--config", home / "rig.yaml") as daemon:
        yield daemon


@pytest.fixture(scope="module")
def page(visit, duo):
    return visit(duo.http_port, PHONE | {"viewport": {"width": 320, "height": 568}})


def press(page, name):
    page.get_by_role("button", name=name, exact=True).tap()


def test_a_strip_has_meters_a_fader_a_mute_and_its_ways(page, duo):
    page.tap("#layers")
    strip = page.get_by_role("group", name="drums")
    for meter in strip.get_by_role("meter").all():
        until(lambda: -20 < float(meter.get_attribute("aria-valuenow") or -99) < -6)  # noqa: B023
    expect(page.get_by_label("input of drums")).to_have_value("pads")
    page.get_by_label("output of drums").select_option("main")
    until(lambda: duo.ask("layer/drums/output") == "main")
    press(page, "Mute the layer drums")
    expect(strip.get_by_role("meter").last).to_have_attribute("aria-valuenow", "-60")
    press(page, "Mute the layer drums")
    until(lambda: duo.ask("layer/drums/mute") == 0)
    strip.get_by_role("slider").press("PageDown")
    until(lambda: duo.ask("layer/drums") == pytest.approx(0.9))
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    for box in (one.bounding_box() for one in strip.locator("button, select, .dial").all()):
        assert min(box["width"], box["height"]) >= 40 and box["x"] + box["width"] <= 320


def test_choosing_one_points_the_knobs_at_it_and_marks_its_own(page, duo):
    page.tap("#layers")
    press(page, "Choose voice")
    expect(page.locator("#layers")).to_have_text("voice")
    tab(page, "Play")
    Fingers(page, "fit").slide_by(-60).lift()
    until(lambda: duo.ask("layer/voice/fit") != "auto")
    assert duo.ask("fit") == pytest.approx(0.9) and duo.ask("layer/drums/fit") == "auto"
    expect(page.locator(".own")).to_have_count(1)
    expect(control(page, "fit")).to_have_attribute("data-learns", "layer/voice/fit")
    duo.send("polyphony", 7)
    expect(dial(page, "polyphony")).to_have_attribute("aria-valuenow", "7")
    tab(page, "Map")
    page.tap("#lights")
    until(lambda: duo.ask("layer/voice/map_pull") == 1)
    assert duo.ask("map_pull") == 0
    tab(page, "Layers")
    press(page, "Fit of voice: follow the preset")
    until(lambda: duo.ask("layer/voice/fit") == "auto")
    press(page, "Whole preset")
    expect(page.locator(".own")).to_have_count(0)


def test_dropping_an_own_gain_asks_first_and_the_remedy_finds_one(page, duo):
    for layer in ("voice", "drums"):
        duo.send(f"layer/{layer}/output_gain", -70)
    tab(page, "Layers")
    press(page, "Output gain of voice: follow the preset")
    expect(page.locator("#louder")).to_contain_text("dB louder")
    assert duo.ask("layer/voice/output_gain") == -70
    duo.send("preset", "duo")
    expect(page.locator("#louder")).to_be_hidden()
    for layer in ("voice", "drums"):
        duo.send(f"layer/{layer}/output_gain", -70)
    rest(page)
    press(page, "Raise to −12 dB")
    until(lambda: duo.ask("layer/drums/output_gain") == -12)
    assert duo.ask("output_gain") == 0


def test_a_file_and_a_point_of_the_map_can_be_heard(page, duo):
    duo.send("subscribe")
    tab(page, "Files")
    expect(page.get_by_role("button", name="Hear voice.wav")).to_contain_text(" s")
    press(page, "Hear drums.wav")
    until(lambda: duo.receive("status/audition") == "drums.wav")
    tab(page, "Layers")
    press(page, "Choose voice")
    tab(page, "Map")
    before = duo.ask("layer/voice/map_x")
    page.tap("#hear")
    page.tap("#lights", position={"x": 40, "y": 40})
    until(lambda: duo.receive("status/audition") == "voice.wav")
    duo.send("unsubscribe")
    assert duo.ask("layer/voice/map_x") == before


def test_the_rig_is_downloaded_as_a_zip_and_taken_in(page, duo, tmp_path):
    tab(page, "Set list")
    with page.expect_download() as coming:
        press(page, "Collect the whole rig")
    coming.value.save_as(path := tmp_path / "rig (1).zip")
    page.locator("input[type=file]").first.set_input_files(path)
    press(page, "New preset")
    expect(page.locator("#notice")).to_have_text("added duo 2, plain 2")
    duo.send("preset", "duo 2")
    until(lambda: duo.ask("preset") == "duo 2")
    assert duo.ask("layer/drums/output") == "kit" and duo.ask("status/files") == 2


@pytest.mark.parametrize(
    "text", ["corpus: ../../../voice.wav", "extends: ~/x.yaml", "corpus: gone"]
)
def test_a_collection_that_is_not_whole_leaves_nothing(duo, home, tmp_path, text):
    with zipfile.ZipFile(path := tmp_path / "set.zip", "w") as archive:
        archive.writestr("COLLECTED.txt", "")
        archive.writestr("odd.yaml", text)
    before = sorted(home.rglob("*.yaml"))
    status, cause = post(
        duo.http_port, "upload?name=odd", form([("set.zip", path.read_bytes())]), FORM
    )
    assert (
        status == 400 and ("no such file" if "gone" in text else "outside the collection") in cause
    )
    assert sorted(home.rglob("*.yaml")) == before
