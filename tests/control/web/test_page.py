"""The control page in Chromium, playing the real daemon on a real jackd."""

import json
import os
import random
import re
import signal
import subprocess
import time
import urllib.error
import urllib.request
from contextlib import suppress

import pytest
from playwright.sync_api import expect
from pythonosc.osc_message import OscMessage

from concat_server.engine.parameters import PARAMETERS
from tests.control.web.visit import (
    FILE_NAME,
    LAPTOP,
    PHONE,
    PRESET_NAME,
    Fingers,
    control,
    dial,
    double_click,
    rest,
    tab,
)
from tests.support.daemon import Daemon
from tests.support.osc_packets import packet
from tests.support.processes import stop
from tests.support.waiting import until

# Where a tile's playheads are, as shares of its width. Nothing else in it is near white.
PLAYHEADS = """(canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, 1);
  const isWhite = (x) => data[4 * x] > 240 && data[4 * x + 3] > 100;
  return [...Array(canvas.width).keys()].filter(isWhite).map((x) => x / canvas.width);
}"""
IS_LIT = """(canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.some((red, at) => at % 4 === 0 && Math.min(red, data[at + 2], data[at + 3]) > 200);
}"""
POINT_TO = """(places) => Object.entries(places).every(([name, place]) => {
  const dial = document.querySelector(`[data-name="${name}"] .dial`);
  return Math.abs(dial.style.getPropertyValue("--at") - place) < 1e-4;
})"""
# In one go, so that no timer of the page's can run out in between.
PRESS = """(button, times) => {
  while (times--) button.click();
  return button.textContent;
}"""
IS_UNCOVERED = """(node) => {
  const { x, y, width, height } = node.getBoundingClientRect();
  return node.contains(document.elementFromPoint(x + width / 2, y + height / 2));
}"""
TOO_SMALL_OR_OUTSIDE = """() => [...document.querySelectorAll("button, .dial, dd, h1")]
  .filter((node) => {
    const box = node.getBoundingClientRect();
    const least = node.matches(".dial") ? 80 : node.matches("button") ? 40 : 0;
    const scrolls = node.closest("#presets, .panel, .group:not([aria-label=Play])");
    const isOut = box.left < 0 || box.right > innerWidth || (!scrolls && box.bottom > innerHeight);
    return box.width && (isOut || Math.min(box.width, box.height) < least);
  }).map((node) => node.outerHTML)"""

TABS = ("Play", "Map", "Shape", "Notes", "Engine", "Presets", "Files", "Takes", "Set list")
TABS += ("Teach",)


@pytest.fixture(scope="module")
def phone(visit, daemon, probe):
    return visit(daemon.http_port)


@pytest.fixture
def page(phone, daemon):
    phone.set_viewport_size(PHONE["viewport"])
    tab(phone, "Play")
    if daemon.ask("preset") != "pair":
        play(phone, daemon, "pair")
    return phone


def play(page, daemon, preset):
    daemon.send("preset", preset)
    until(lambda: page.text_content("h1") == preset, preset)


def shows(page, name, text):
    until(lambda: dial(page, name).get_attribute("aria-valuetext") == text, f"{name}: {text}")


def becomes(daemon, name, value):
    until(lambda: daemon.ask(name) == pytest.approx(value, abs=0.01), f"{name} = {value}")


def stall_audio(daemon):
    listed = subprocess.check_output(["pgrep", "-P", str(daemon.process.pid)])
    for number in (signal.SIGSTOP, signal.SIGCONT):
        for child in listed.split():
            with suppress(ProcessLookupError):
                os.kill(int(child), number)
        time.sleep(0.1)


def test_every_parameter_has_a_control_that_follows_osc(page, daemon):
    names = page.eval_on_selector_all("[data-name]", "(all) => all.map((c) => c.dataset.name)")
    assert PARAMETERS.keys() <= set(names) and len(names) == len(set(names))
    knobs = [p for p in PARAMETERS.values() if p.kind in ("number", "integer") and not p.rebuilds]
    values = {knob: knob.from_norm(random.Random(knob.name).random()) for knob in knobs}
    for knob, value in values.items():
        if knob.name != "grain_beats":  # It would move grain_length.
            daemon.send(knob.name, value)
    places = {k.name: k.to_norm(v) for k, v in values.items() if k.name != "grain_beats"}
    page.wait_for_function(POINT_TO, arg=places)
    for knob in knobs:
        daemon.send(knob.name, "auto" if knob.default is None else knob.default)
    shows(page, "stay", "auto")


def test_two_fingers_turn_two_knobs_and_a_laptop_follows(page, daemon, visit):
    laptop = visit(daemon.http_port, LAPTOP)
    daemon.send("fit", 0.25)
    shows(page, "fit", "0.25")
    fingers = Fingers(page, "fit", "pitch_shift")
    assert daemon.ask("fit") == 0.25  # A touch alone moves nothing.
    fingers.raise_by(120, -60)
    becomes(daemon, "fit", 0.75)
    becomes(daemon, "pitch_shift", -12)
    shows(laptop, "pitch_shift", "−12.0 st")

    dial(laptop, "fit").press("Home")
    becomes(daemon, "fit", 0)
    dial(laptop, "polyphony").press("ArrowUp")
    shows(page, "polyphony", str(PARAMETERS["polyphony"].default + 1))
    shows(page, "fit", "0.75")  # It is still held.
    fingers.lift()
    shows(page, "fit", "0.00")
    for name in ("fit", "pitch_shift"):
        double_click(laptop, dial(laptop, name))
        becomes(daemon, name, PARAMETERS[name].default)
    laptop.close()


def test_switches_and_choices(page, daemon):
    freeze = control(page, "freeze")
    for press, is_on in (
        (lambda: freeze.press("Enter"), 1),
        (lambda: Fingers(page, "fit", "freeze").lift(), 0),  # A browser makes no click of this.
        (freeze.tap, 1),
        (freeze.click, 0),
    ):
        press()
        expect(freeze).to_have_attribute("aria-pressed", str(bool(is_on)).lower())
        assert daemon.ask("freeze") == is_on
    control(page, "reset").tap()
    daemon.wait_for("/concat/reset 1.0")
    tab(page, "Engine")
    for size in (1024, 2048):
        control(page, "window").locator("select").select_option(str(size))
        becomes(daemon, "window", size)
        expect(control(page, "window").locator("select")).to_have_value(str(size))
    dial(page, "particles").press("Home")
    becomes(daemon, "particles", PARAMETERS["particles"].low)
    dial(page, "particles").press("Delete")
    until(lambda: daemon.ask("particles") == "auto")


def test_panic_always_silences_and_bypass_always_acts_and_both_can_be_learned(page, daemon):
    for is_learning in (False, True):
        for _ in range(2):
            control(page, "panic").tap()
            expect(page.locator("#state")).to_have_text("Silenced by Panic")
        assert daemon.ask("panic") == 1
        rest(page)
        page.get_by_role("button", name="Sound on").press("Enter")
        for state in ("Bypassed", "Playing"):
            control(page, "bypass").press("Enter") if is_learning else control(page, "bypass").tap()
            expect(page.locator("#state")).to_have_text(state)
        assert daemon.ask("learn") == ""
        if not is_learning:
            page.locator("#learn").tap()
    page.get_by_text("Learn Panic").tap()
    until(lambda: daemon.ask("learn") == "panic")
    page.reload()
    expect(page.locator("#prompt")).to_have_text("Move a MIDI control for Panic.")
    page.locator("#learn").tap()
    until(lambda: daemon.ask("learn") == "")


def test_a_swipe_turns_no_level_and_nothing_where_it_scrolls(page, daemon):
    for where, name in (("Play", "master"), ("Shape", "gate"), ("Shape", "input_gain")):
        tab(page, where)
        Fingers(page, name).slide_by(12, 60).lift()
        expect(page.locator("#hint")).to_contain_text("Slide sideways")
        assert daemon.ask(name) == PARAMETERS[name].default
    page.set_viewport_size({"width": 360, "height": 500})
    expect(page.locator("#controls")).to_have_class("live scrolls")
    Fingers(page, "attack").slide_by(0, 60).lift()
    until(lambda: page.evaluate("controls.scrollTop") > 0, "it to scroll")
    assert daemon.ask("attack") == 1


def test_no_slip_makes_it_much_louder_and_there_is_a_way_back(page, daemon):
    tab(page, "Shape")
    daemon.send("output_gain", -30)
    shows(page, "output_gain", "−30.0 dB")
    gain = dial(page, "output_gain")
    for move, value in (
        (lambda: Fingers(page, "output_gain").slide_by(60).lift(), -24),
        (lambda: double_click(page, gain), -21),
        (lambda: gain.press("End"), -18),
        (page.locator("#undo").tap, -21),
        (page.locator("#undo").tap, -24),
        (lambda: page.keyboard.press("Control+z"), -30),
        (page.get_by_label("Redo").tap, -24),
        (lambda: (gain.tap(), page.get_by_label("A little more").tap()), -23.5),
    ):
        rest(page)
        move()
        becomes(daemon, "output_gain", value)
    gain.press("Enter")
    page.keyboard.type("20\n")
    expect(page.locator("#louder")).to_have_text("Output gain +20.0 dB: 44 dB louder. Go on?")
    control(page, "bypass").tap()
    expect(page.locator("#louder")).to_have_text("Bypass: 24 dB louder. Go on?")
    assert (daemon.ask("output_gain"), daemon.ask("bypass")) == (-23.5, 0)
    gain.press("Enter")
    page.keyboard.type("0 dB\n")
    rest(page)
    page.locator("#louder").tap()
    becomes(daemon, "output_gain", 0)
    tab(page, "Play")
    for name, typed, value in (("grain_length", "1,2 s", 1200), ("fit", "90%", 0.9)):
        dial(page, name).press("Enter")
        page.keyboard.type(typed)
        dial(page, "mix").tap()  # A phone's number pad has no Enter.
        becomes(daemon, name, value)
    dial(page, "fit").press("Enter")
    page.keyboard.type("loud\n")
    expect(page.locator("#notice")).to_have_text("Fit is 0 to 1")
    for name in ("#undo", "#typed"):
        assert page.locator(name).evaluate(IS_UNCOVERED), name
    page.keyboard.press("Escape")
    page.locator("#notice").dispatch_event("click")


def test_it_says_why_it_is_silent_with_the_remedy_one_tap_away(page, daemon, probe):
    for move, cause, remedy in (
        (("output_gain", -80), "output gain", "Raise to −12 dB"),
        (("master", -80), "master", "Raise to −12 dB"),
        (("note_blend", 1), "Note blend", "Blend the input in"),
        (("one_shot", 1), "One shot", "End One shot"),
        (("layer/main", 0), "layers", "Raise the layers"),
        (("mute", "*", 1), "muted", "Unmute all"),
        (("gate", -3), "gate", "Open the gate"),
    ):
        daemon.send(*move)
        expect(page.locator("#state")).to_have_text(re.compile(f"Silent: .*{cause}"))
        rest(page)
        page.get_by_role("button", name=remedy).tap()
        expect(page.locator("#state")).to_have_text("Playing")
    for name in ("output_gain", "master"):
        daemon.send(name, 0)
    sound, probe.sound = probe.sound, 0 * probe.sound
    expect(page.locator("#state")).to_have_text("Silent: no sound is coming in")
    expect(page.locator("#remedy")).to_have_text("Choose an input")
    probe.sound = sound
    expect(page.locator("#state")).to_have_text("Playing")


def test_edits_are_marked_and_survive_a_tap_and_a_swap(page, daemon):
    play(page, daemon, "crowd")
    play(page, daemon, "pair")
    expect(page.locator("#unsaved")).to_be_hidden()
    dial(page, "fit").press("Home")
    expect(page.locator("#unsaved")).to_be_visible()
    until(lambda: page.evaluate("document.querySelector('#undo').disabled") is False)
    tab(page, "Presets")
    page.locator("#presets").get_by_text("pair").tap()
    page.wait_for_timeout(300)
    assert daemon.ask("fit") == 0
    page.locator("#presets").get_by_text("crowd").tap()
    expect(page.locator("h1")).to_have_text("crowd")
    page.locator("#undo").tap()
    expect(page.locator("h1")).to_have_text("pair")
    assert (daemon.ask("fit"), daemon.ask("polyphony")) == (0, 2)
    tab(page, "Set list")
    page.get_by_role("button", name="Revert").tap()
    expect(page.locator("#unsaved")).to_be_hidden()


def test_the_map_is_drawn_lit_and_played_and_files_are_muted(page, daemon):
    tab(page, "Map")
    expect(page.locator("#cloud")).to_have_attribute("data-points", re.compile(r"^\d{3}$"))
    until(lambda: page.locator("#lights").evaluate(IS_LIT), "a grain's light")
    box = page.locator("#lights").bounding_box()
    page.touchscreen.tap(box["x"] + box["width"] - 12, box["y"] + box["height"] / 2)
    becomes(daemon, "map_x", 1)
    becomes(daemon, "map_pull", 1)
    page.locator("#lights").press("ArrowUp")
    becomes(daemon, "map_y", 0.55)
    daemon.send("map_pull", 0)
    tab(page, "Files")
    page.get_by_label(f"Solo a/{FILE_NAME}").tap()
    expect(page.locator(".row.silenced")).to_contain_text(f"b/{FILE_NAME}")
    expect(page.locator(".row.sounding")).to_have_text([re.compile("^a/")])
    page.get_by_text("Unmute all").press("Enter")
    expect(page.locator(".row.silenced")).to_have_count(0)


def test_morph_has_a_knob_once_it_has_two_presets(page, daemon):
    tab(page, "Shape")
    expect(control(page, "morph")).to_be_hidden()
    daemon.send("morph/presets", "pair", "crowd")
    expect(control(page, "morph")).to_be_visible()
    dial(page, "morph").press("End")
    becomes(daemon, "polyphony", PARAMETERS["polyphony"].default)
    page.evaluate("new Promise(requestAnimationFrame)")
    Fingers(page, "morph").slide_by(-240).lift()
    becomes(daemon, "polyphony", 2)


def test_the_picture_shows_the_part_of_the_file_that_sounds(page):
    expect(page.locator("figcaption span")).to_have_text([FILE_NAME] * 2)
    canvas = page.locator("figure canvas").nth(1)
    until(lambda: (xs := canvas.evaluate(PLAYHEADS)) and min(xs) > 0.72, "the playheads")
    expect(page.locator("figure small")).to_have_text(["4.0 s"] * 2)


def test_an_outline_keeps_the_silence_that_the_corpus_leaves_out(page):
    (outline,) = page.evaluate("fetch('/ui/outlines?files=0').then((r) => r.json())")["outlines"]
    levels = outline["levels"]
    middles = [levels[int(len(levels) * (second + 0.5) / 4)] for second in range(4)]
    assert middles == pytest.approx([100, 0, 0, 100], abs=3)


def test_a_preset_shows_its_progress(page):
    """`crowd` is no neighbour of `pair`, so it has not been preloaded."""
    tab(page, "Presets")
    page.evaluate("""() => {
      const [state, bar] = ["state", "progress"].map((id) => document.getElementById(id));
      const note = () => seen.push([state.textContent, !bar.hidden]);
      window.seen = [];
      new MutationObserver(note).observe(state, { childList: true });
    }""")
    page.locator("#presets").get_by_text("crowd").tap()
    expect(page.locator("h1")).to_have_text("crowd")
    expect(page.locator("#state")).to_have_text("Playing")
    *loading, last = page.evaluate("seen")
    assert loading and all(re.fullmatch(r"Loading \d+%", text) and bar for text, bar in loading)
    assert last == ["Playing", False]


def test_a_sounding_file_gets_a_tile_when_not_all_fit(page, daemon):
    play(page, daemon, "crowd")
    expect(page.locator("#count")).to_have_text("30 files")
    expect(page.locator("figure.sounding", has_text="29.wav")).to_be_visible()
    assert page.locator("figure").count() < 30


def test_meters_and_health(page, daemon):
    expect(page.locator("#input")).to_have_attribute("aria-valuenow", "-9")
    expect(page.locator("#output")).to_have_attribute("aria-valuenow", re.compile(r"^-[12]?\d$"))
    daemon.send("output_gain", -80)
    expect(page.locator("#output")).to_have_attribute("aria-valuenow", "-60")
    daemon.send("output_gain", 0)
    expect(page.locator("#load")).to_have_text(re.compile(r"^[1-9]\d*%$"))
    expect(page.locator("#latency")).to_have_text(f"{daemon.ask('status/latency_ms'):.0f} ms")
    expect(page.locator("#clipped")).to_have_text("0")
    before = daemon.ask("status/xruns")
    stall_audio(daemon)
    until(lambda: int(page.inner_text("#xruns.bad")) > before, "an xrun")
    until(lambda: page.inner_text("#dropouts") == str(daemon.ask("status/dropouts")))


def test_names_stay_text_and_a_failed_preset_says_why(page):
    tab(page, "Presets")
    page.locator("#presets").get_by_text(PRESET_NAME).tap()
    expect(page.locator("h1")).to_have_text(PRESET_NAME)
    expect(page.locator("figcaption span")).to_have_text([FILE_NAME])
    page.locator("#presets").get_by_text("broken").tap()
    expect(page.locator("#notice")).to_contain_text("<i>gone.wav")
    expect(page.locator("#presets [aria-pressed=true] span")).to_have_text(PRESET_NAME)
    assert page.locator("img, [onclick], #notice *").count() == 0
    page.locator("#notice").dispatch_event("click")  # It may have gone by itself.


def test_layers_come_and_go_without_taking_a_knob_from_the_hand(page, daemon):
    daemon.send("mix", 1)
    shows(page, "mix", "1.00")
    fingers = Fingers(page, "mix")
    play(page, daemon, "layers")
    dial(page, "layer/high").press("Home")
    becomes(daemon, "layer/high", 0)
    fingers.raise_by(-60)
    fingers.lift()
    becomes(daemon, "mix", 0.75)
    daemon.send("mix", 1)
    page.locator("#previous").tap()
    expect(page.locator("h1")).to_have_text("crowd")
    expect(control(page, "layer/high")).to_have_count(0)


def test_save_takes_two_taps(page, daemon, folder):
    play(page, daemon, "crowd")
    daemon.send("fit", 0.375)
    tab(page, "Presets")
    assert control(page, "save").evaluate(PRESS, 1) == "Overwrite?"
    expect(control(page, "save")).to_have_text("Save")  # It does not stay armed.
    assert daemon.ask("fit") == 0.375 and "fit" not in (folder / "crowd.yaml").read_text()
    assert control(page, "save").evaluate(PRESS, 2) == "Overwrite?"  # A double tap is no answer.
    control(page, "save").evaluate("(save) => setTimeout(() => save.click(), 600)")
    expect(page.locator("#notice")).to_contain_text("saved")
    assert "fit: 0.375" in (folder / "crowd.yaml").read_text()
    page.locator("#notice").dispatch_event("click")


def test_a_double_tap_on_sound_on_takes_no_other_remedy_and_another_finger_is_no_bar(page, daemon):
    for message in (("output_gain", -80), ("panic", 1)):
        daemon.send(*message)
    expect(page.locator("#remedy")).to_have_text("Sound on")
    rest(page)
    page.evaluate("remedy.dataset.name = 'remedy'")
    Fingers(page, "fit", "remedy").lift()
    until(lambda: daemon.ask("panic") == 0, "the sound")
    daemon.send("panic", 1)
    expect(page.locator("#remedy")).to_have_text("Sound on")
    rest(page)
    page.evaluate(
        "delete remedy.dataset.name, remedy.click(), setTimeout(() => remedy.click(), 250)"
    )
    expect(page.locator("#remedy")).to_have_text("Raise to −12 dB")
    rest(page)
    assert daemon.ask("output_gain") == -80
    daemon.send("output_gain", 0)


def test_in_learn_neither_a_preset_nor_the_map_plays(page, daemon):
    page.locator("#learn").tap()
    tab(page, "Presets")
    page.locator("#presets").get_by_text("crowd").tap()
    until(lambda: daemon.ask("learn") == "preset")
    tab(page, "Map")
    before = daemon.ask("map_x")
    page.locator("#lights").tap(position={"x": 20, "y": 20})
    until(lambda: daemon.ask("learn") == "map_x")
    assert (daemon.ask("preset"), daemon.ask("map_x")) == ("pair", before)
    page.locator("#learn").tap()


def test_midi_learn(page, daemon, probe):
    page.locator("#learn").tap()
    control(page, "freeze").tap()
    expect(page.locator("#prompt")).to_have_text("Move a MIDI control for Freeze.")
    assert daemon.ask("freeze") == 0  # Choosing it did not press it.
    control(page, "fit").tap()
    expect(page.locator("#prompt")).to_have_text("Move a MIDI control for Fit.")
    probe.midi(0xB2, 77, 5)
    expect(control(page, "fit")).to_have_attribute("data-midi", re.compile("77"))
    probe.midi(0xB2, 77, 127)
    shows(page, "fit", "1.00")
    page.locator("#forget").tap()
    expect(page.locator("[data-midi]")).to_have_count(0)
    assert daemon.ask("learned") == 0
    page.locator("#coding").select_option(index=1)
    control(page, "mix").tap()
    until(lambda: daemon.ask("learn") == "mix")
    page.locator("#learn").tap()
    until(lambda: daemon.ask("learn") == "")


@pytest.mark.parametrize(
    "size", [(320, 568), (360, 640), (390, 664), (844, 360), (820, 1180), (1280, 760)]
)
def test_everything_fits_and_is_big_enough_for_a_finger(page, daemon, size):
    page.set_viewport_size({"width": size[0], "height": size[1]})
    for name in TABS:
        tab(page, name)
        page.evaluate("new Promise(requestAnimationFrame)")
        assert page.evaluate(TOO_SMALL_OR_OUTSIDE) == [], name
        if name in TABS[:5] and size[0] >= 390 and size[1] >= 664:
            assert page.evaluate("controls.scrollHeight - controls.clientHeight") <= 1, name
    assert page.locator("#output").bounding_box()["width"] >= 50
    assert page.evaluate("[innerWidth, document.documentElement.scrollHeight]") == list(size)


def test_the_page_s_osc_agrees_with_python_osc(page):
    dice = random.Random(1)

    def anything():
        text = "".join(dice.choices("a é蜂🐝<,", k=dice.randrange(9)))
        return dice.choice([text, dice.randrange(-999, 999), dice.randrange(-999, 999) / 8])

    cases = [
        ["/" + "x" * dice.randrange(1, 9), [anything() for _ in range(dice.randrange(5))]]
        for _ in range(100)
    ]
    results = page.evaluate(
        """async (packets) => {
          const { decode, encode } = await import("/ui/osc.js");
          const messages = packets.map((bytes) => decode(new Uint8Array(bytes).buffer));
          return JSON.stringify(messages.map((message) => [message, [...encode(...message)]]));
        }""",
        [list(packet(address, *args)) for address, args in cases],
    )
    for case, (read, written) in zip(cases, json.loads(results), strict=True):
        again = OscMessage(bytes(written))
        assert read == case == [again.address, again.params]


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("ui", {"Host": "elsewhere.test"}, 403),
        ("ui/outlines?files=0", {"Origin": "http://elsewhere.test"}, 403),
        ("ui/..%2F__init__.py", {}, 404),
        ("ui/outlines?files=999", {}, 404),
        ("ui/outlines?files=-1", {}, 400),
        ("ui/outlines", {}, 400),
    ],
)
def test_bad_requests_are_refused(daemon, path, headers, status):
    request = urllib.request.Request(f"http://127.0.0.1:{daemon.http_port}/{path}", None, headers)
    with pytest.raises(urllib.error.HTTPError) as refusal:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
    assert refusal.value.code == status


def test_devices_are_chosen_and_the_old_ones_come_back_if_the_new_fail(page, daemon, jackd, probe):
    def cables():
        peers = (probe.player.get_all_connections(f"concat:out_{side}") for side in (1, 2))
        return [port.name for ports in peers for port in ports]

    chosen = ["system:playback_2"] * 2
    tab(page, "Setup")
    use, notice = page.get_by_text("Use these devices"), page.locator("#notice")
    page.get_by_label("Output", exact=True).select_option("system:")
    page.get_by_label("Output channels").fill("2")
    use.tap()
    expect(notice).to_contain_text("the audio devices have changed, until the server stops")
    expect(page.get_by_text("These devices are not in a rig file")).to_be_visible()
    assert cables() == chosen
    expect(page.get_by_text("concat:out_2 to system:playback_2")).to_be_visible()
    page.get_by_label("Output channels").fill("left")
    use.tap()
    expect(notice).to_contain_text("Channels are one number or two")
    page.get_by_label("Output channels").fill("7, 8")
    use.press("Enter")
    expect(notice).to_contain_text("the old devices are back")
    daemon.await_state("running")
    until(lambda: cables() == chosen, "the old cables")
    notice.dispatch_event("click")


def test_a_page_that_was_held_up_keeps_its_link(page):
    drops = page.evaluate("""async () => {
      const { Link } = await import("/ui/link.js");
      const link = new Link();
      let drops = 0;
      link.on("DOWN", () => drops++);
      await new Promise((done) => (link.on("GRAINS", done), link.start()));
      const ask = link.ask.bind(link);
      await new Promise((done) => {
        link.ask = (command) => {
          link.ask = ask;
          for (const until = performance.now() + 3200; performance.now() < until; );
          setTimeout(() => (link.on("GRAINS", done), ask(command)), 100);
        };
      });
      link.ask = () => {};
      return drops;
    }""")
    assert drops == 0
    page.reload()
    page.wait_for_selector("[data-name=fit] [aria-valuenow]")


def test_it_notices_silence_and_comes_back_to_a_new_daemon(page, daemon, folder):
    """Last, since it ends the daemon. The new one finds no JACK server."""
    assert f"Control page: http://127.0.0.1:{daemon.http_port}/ui" in daemon.log
    daemon.process.send_signal(signal.SIGSTOP)  # Like lost Wi-Fi, this closes nothing.
    try:
        until(page.locator("#offline").is_visible, "the warning")
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    expect(page.locator("#offline")).to_be_hidden()
    assert stop(daemon.process) == 0
    expect(page.locator("#offline")).to_be_visible()
    fingers = Fingers(page, "fit")
    fingers.raise_by(50)
    fingers.lift()
    words = ["--presets", folder, "--preset", "pair", "--backend", "jack", "--set", "fit=0.125"]
    with Daemon(*words, "--http-port", daemon.http_port) as second:
        shows(page, "fit", "0.13")
        expect(page.locator("#offline")).to_be_hidden()
        dial(page, "mix").press("Home")
        becomes(second, "mix", 0)
        assert second.ask("fit") == 0.125
        expect(page.locator("#state")).to_have_text("Waiting for the audio device")
        expect(page.locator("#cause")).to_contain_text("JACK")
