"""Presets as people write them, and as the instrument saves them."""

import json
import os
from dataclasses import replace

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from concat_server.config.presets import saving
from concat_server.config.presets.corpus_list import KEYS
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.params_editing import spelled, with_params
from concat_server.config.presets.preset import preset_of_paths, read_preset
from concat_server.config.presets.schema import preset_schema
from concat_server.engine.parameters import PARAMETERS
from concat_server.errors import ConcatError
from concat_server.system.places import shipped

FULL = """\
# Café
version: 1
corpus:
  - path: café/   # the bees
    layer: bees
    include: '*.wav'
    exclude: [old, '*demo*']
    start: 250 ms
    end: '1:30'
    gain: -6 dB
    normalise: no
    pitch_shifts: [-2, 0.5]
  - new/a.wav
  - layer: live
params:
  grain_length: 250   # ms
  layer/bees: 0.5
modulation:
  - {to: layer/bees, depth: 0.5}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("show")
    for name in ("a.wav", "café/b.wav", "new/a.wav", "new/new/a.wav"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    (folder / "empty").mkdir()
    return folder


def read(folder, text, name="p.yaml"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_preset(folder / name)


def test_everything_that_a_preset_can_hold(folder):
    preset = read(folder, FULL)
    assert [(x.name, len(x.samples)) for x in preset.layers] == [
        ("bees", 3),
        ("main", 1),
        ("live", 0),
    ]
    assert preset.samples[2][:6] == (folder / "café/b.wav", 0.5, 0.25, 90, -6, False)
    assert preset.values == {"grain_length": 250, "layer/bees": 0.5}
    assert preset.modulation[0].to == "layer/bees"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_read_alike_and_are_kept_by_a_save(folder, encoding, newline):
    clean = read(folder, FULL)
    preset = read(folder, FULL.replace("\n", newline).encode(encoding))
    assert replace(preset, documents=clean.documents) == clean
    saving.save(preset, {"grain_length": 80.0, "fit": 0.25})
    saved = FULL.replace("250   #", "80   #").replace("0.5\nmod", "0.5\n  fit: 0.25\nmod")
    assert preset.path.read_bytes() == saved.replace("\n", newline).encode(encoding)


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("grain_length: 1e3", 1000),
        ("grain_length: 250 ms", 250),
        ("grain_length: 0,25s", 250),
        ("grain_length: '0250'", 250),
        ("grain_length:\t250\xa0ms\t# pasted", 250),
        ("fit: 0,7", 0.7),
        ("fit: 0,125", 0.125),
        ("fit: 70 %", 0.7),
        ("pitch_shift: −7 st", -7),
        ("window: 1024.0", 1024),
        ("freeze: Off", 0),
        ("<<: {fit: 0.5}", 0.5),
    ],
)
def test_values_as_they_are_typed(folder, line, value):
    assert [*read(folder, f"params:\n  {line}\n").values.values()] == [value]


@pytest.mark.parametrize(
    "path", ["new\\new", "'new\\new'", '"new\\new"', '"new\\\\new"', ".\\new\\new\\"]
)
def test_windows_paths(folder, path):
    assert read(folder, f"corpus: {path}").samples[0].path == folder / "new/new/a.wav"


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("params:\n  grain_length: 1,000", ":2: '1,000' could mean 1000 or 1.000"),
        ("params: {fit: 0,7}", ":1: between braces a comma parts values"),
        ("params:\n  grain_length: 3 dB", ":2: grain_length needs a number"),
        ("params:\n\tfit: 1", ":2: .*indent with spaces"),
        ("params:\n  fit: 1\n  fit: 0", ":3: 'fit' is given twice"),
        ("corpus:\n- path: a.wav\n  pitch_shifts: 2,5", ":3: a comma here could be"),
        ("corpus:\n- path: a.wav\n  pitch_shifts: [0,5, 2]", ":3: a comma here could be"),
        ("corpus:\n- path: a.wav\n  exlude: x", ":3: .*did you mean 'exclude'"),
        ("corpus:\n- path: a.wav\n  start: 2\n  end: 1", ":4: 'end' must come after"),
        ("corpus:\n- {path: a.wav, layer: a b}", ":2: a layer's name is"),
        ("corpus: {path: a.wav, layer: bees}\nparams:\n  layer/bes: 1", ":3: .*mean 'bees'"),
        ("corpus: a.wav\nmodulation: {to: layer/x}", ":2: no layer 'x'"),
        ("corpus:\n" + "".join(f"- {{path: a.wav, layer: l{n}}}\n" for n in range(9)), "8 layers"),
        ("corpus: {layer: live}", ":1: 'corpus:' needs a file"),
        ('corpus: "C:\\Users\\me"', ":1: .*single quotes"),
        ("corpus: C:\\Samples", ":1: .*Windows drive" if os.name != "nt" else ":1: no such"),
        ("corpus: *.wav", ":1: .*needs quotes"),
        ("corpus: ~", ":1: ~ alone"),
        ("version: 1", ":1: a preset needs"),
        ("extends: p", ":1: .*circle: p extends p"),
        ("extends: nothing", ":1: no preset 'nothing'"),
        ("corpus: a.wav\n---\ncorpus: a.wav", ":2: .*second document"),
        (b"# fine\n# \x81\x8d", ":2: not UTF-8, UTF-16 or Windows-1252"),
        ("corpus: café\n".encode() + b"# \xe9", ":2: not UTF-8"),
        ("#" * 300_000, ":1: .*limit of 256 KB"),
        ("corpus: " + "[" * 100_000, ":1: .*more than 20 levels"),
        (LAUGHS, ":5: .*more than 20000 values"),
        ("corpus: [&a a.wav" + ", *a" * 201 + "]", ":1: .*more than 200 aliases"),
        ("corpus: &a [*a]", ":1: .*holds itself"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refusals(folder, text, complaint):
    with pytest.raises(ConcatError, match=rf"p\.yaml.*{complaint}"):
        read(folder, text)


@given(
    st.integers(0, len(FULL)),
    st.integers(0, 9),
    st.text("&*!:-,[]{}\"'\\\n\t #<?|%0é\0", max_size=4),
)
def test_any_slip_of_the_fingers_gives_a_preset_or_a_line(folder, at, cut, typed):
    try:
        assert read(folder, FULL[:at] + typed + FULL[at + cut :]).name == "p"
    except ConcatError as error:
        assert str(error).partition(".yaml:")[2].split(":")[0].isdigit()


def test_an_empty_folder_beside_a_full_one_is_only_a_warning(folder):
    preset = read(folder, "corpus:\n- a.wav\n- empty")
    assert len(preset.samples) == 1
    assert "p.yaml:3: no audio files in" in preset.warnings[0]


def test_extends(folder):
    read(folder, "corpus: a.wav\nparams: {polyphony: 2, stay: 0.9, fit: 1}", "new/808.yml")
    read(folder, "extends: new\\808\nparams: {fit: 0.5}", "no.yaml")
    preset = read(folder, "extends: no\nparams: {grain_length: 90}")
    assert preset.samples[0].path == folder / "new/a.wav"
    assert preset.values == {"polyphony": 2, "stay": None, "fit": 0.5, "grain_length": 90}
    assert read(folder, "extends: no.yaml\ncorpus: a.wav").samples[0].path == folder / "a.wav"
    assert not preset.is_current()


def test_names_that_yaml_and_controllers_mistake(tmp_path):
    for name in ("808.yml", "no.YAML", "cafe\u0301.yaml", "twin.yaml", "twin.yml"):
        (tmp_path / name).touch()
    presets = PresetFolder(tmp_path)
    assert presets.names() == ["808", "café", "no", "twin"]
    chosen = [presets.path(which).stem for which in (808, "808", "no", 2, "2", "café")]
    assert chosen == ["808", "808", "no", "no", "no", "cafe\u0301"]
    with pytest.raises(ConcatError, match="rename one"):
        presets.path("twin")


LAYOUTS = [
    "corpus: a.wav # kept",
    "corpus:\n- a.wav # kept\n\n# the end\n",
    "---\nparams: # kept\ncorpus: a.wav\n...\n",
    "params: {} # kept\ncorpus: a.wav",
    "params: {fit: '0.1', } # kept\ncorpus: a.wav",
    "  params:\n       fit: 0,1 # kept\n\n       # mix: 1\n  corpus: a.wav\n",
    '{"corpus": "a.wav"} # kept',
    "corpus: >-\n  a.wav\n# kept\n",
    "corpus: a.wav\nparams:\n  <<: {fit: 0.1} # kept\n",
]


@given(st.sampled_from(LAYOUTS), st.dictionaries(st.sampled_from([*PARAMETERS]), st.floats(0, 1)))
def test_saved_values_read_back_from_any_layout(folder, text, positions):
    knobs = {name: PARAMETERS[name] for name in positions if name not in ("grain_beats", "master")}
    values = {n: knob.parse(spelled(knob.from_norm(positions[n]))) for n, knob in knobs.items()}
    before = read(folder, text)
    after = read(folder, saved := with_params(text, values, before.path))
    assert (after.values, after.layers) == ({**before.values, **values}, before.layers)
    assert "# kept" in saved


def test_a_save_that_would_move_an_alias_is_refused(folder):
    preset = read(folder, text := "params: {fit: &x 0.5, mix: *x}")
    with pytest.raises(ConcatError, match="aliases"):
        saving.save(preset, {"fit": 1.0})
    assert preset.path.read_text() == text


def test_save_as_never_replaces_by_accident(tmp_path, folder):
    presets = PresetFolder(tmp_path)
    first = saving.save_as(preset_of_paths([str(folder / "new")]), {}, presets, "Base", False)
    child = read(tmp_path, "# mine\nextends: Base\n", "child.yaml")
    for name, overwrite, cause in [
        ("base", False, "exists"), ("child.yml", False, "exists"), ("Base", True, "extends it"),
        ("../up", True, "cannot be called"), ("", True, "cannot be called"),
    ]:  # fmt: skip
        with pytest.raises(ConcatError, match=cause):
            saving.save_as(child, {"fit": 0.0}, presets, name, overwrite)
    assert read_preset(first.path).values == {}
    for fit in (0.25, 0.5):
        copy = saving.save_as(child, {"fit": fit}, presets, "copy", fit == 0.5)
    assert copy.path.read_text() == "# mine\nextends: Base\nparams:\n  fit: 0.5\n"
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "Base.yaml",
        "child.yaml",
        "copy.yaml",
    ]


def test_saving_a_borrowed_corpus_writes_it_out(tmp_path, folder):
    full = read(folder, FULL)
    preset = read(tmp_path, "params: {fit: 0}").after(full)
    saved = read_preset(saving.save_as(preset, {}, PresetFolder(tmp_path), "both", False).path)
    assert [(x.name, x.digest) for x in saved.layers] == [(x.name, x.digest) for x in full.layers]
    assert saved.values == {"fit": 0}


def test_a_save_on_a_full_disk_leaves_the_preset(small_disk):
    preset = read(small_disk, text := "params: {fit: 0}")
    with pytest.raises(OSError, match="No space"):
        (small_disk / "filler").write_bytes(bytes(2_000_000))
    with pytest.raises(ConcatError, match="No space left"):
        saving.save(preset, {"fit": 1.0})
    assert preset.path.read_text() == text


def test_the_schema():
    schema = preset_schema()
    published = json.loads((shipped("presets") / "preset.schema.json").read_text())
    assert published == schema, "run: concat-server schema > presets/preset.schema.json"
    assert schema["definitions"]["source"]["properties"].keys() >= {*KEYS}
    jsonschema.Draft7Validator.check_schema(schema)
    is_valid = jsonschema.Draft7Validator(schema).is_valid
    for text in (FULL, *(path.read_text() for path in PresetFolder().files().values())):
        assert is_valid(yaml.safe_load(text))
    for text in ("corpsu: a", "params: {fit: 7}", "params: {stereo: wide}", "corpus: [{gain: 1}]"):
        assert not is_valid(yaml.safe_load(text))
