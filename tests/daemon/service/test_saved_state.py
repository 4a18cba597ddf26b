import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from concat_server.config.rig.service_section import ServiceRig, read_service
from concat_server.config.syntax.document import read_document
from concat_server.daemon.service.saved_state import State, read_state, write_state
from concat_server.engine.parameters import PARAMETERS, Settings
from concat_server.errors import ConcatError

positions = st.dictionaries(st.sampled_from(list(PARAMETERS)), st.floats(0, 1))


@settings(max_examples=10)  # Each waits for the disk.
@given(preset=st.text(), positions=positions)
def test_any_state_comes_back(tmp_path_factory, preset, positions):
    path = tmp_path_factory.getbasetemp() / "state" / "concat.json"
    knobs = {name: getattr(Settings(), name) for name in PARAMETERS} | {"layer/bées": 0.5}
    knobs |= {name: PARAMETERS[name].from_norm(at) for name, at in positions.items()}
    write_state(path, State(preset, knobs, "lender"))
    assert read_state(path) == (preset, knobs, "lender")


@pytest.mark.parametrize(
    "stored", [b"", b'{"version": 1, "pre', b"\xff\xfe\0", b"[]", b'{"version": 2}']
)
def test_a_file_that_is_not_understood_is_kept_aside(tmp_path, caplog, stored):
    (path := tmp_path / "concat.json").write_bytes(stored)
    assert read_state(path) is None
    assert (tmp_path / "concat.unread").read_bytes() == stored
    assert str(path) in caplog.text


def test_one_bad_knob_costs_no_other(tmp_path, caplog):
    knobs = {"gone": 1, "mix": [], "fit": 7, "polyphony": 3}
    (path := tmp_path / "s.json").write_text(
        json.dumps({"version": 1, "preset": "a", "knobs": knobs})
    )
    assert read_state(path) == State("a", {"fit": 1, "polyphony": 3})
    assert "gone" in caplog.text


def test_a_full_disk_leaves_the_state_before(small_disk):
    write_state(path := small_disk / "concat.json", State("before", {}))
    with pytest.raises(OSError):
        write_state(path, State("x" * 2_000_000, {}))
    assert read_state(path) == State("before", {})


def test_the_rig_s_section(tmp_path):
    (path := tmp_path / "rig.yaml").write_text("name: left\nrestore: yes\n")
    assert read_service(read_document(path)) == ServiceRig("left", restore=True)
    path.write_text("restore: no\nname: stage left\n")
    with pytest.raises(ConcatError, match=r"rig.yaml:2: .*'stage left'"):
        read_service(read_document(path))
