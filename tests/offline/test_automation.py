"""Knobs from a spreadsheet."""

import numpy as np
import pytest
import soundfile

from concat_server.config.automation_file import read_automation
from concat_server.errors import ConcatError
from tests.support.command import command
from tests.support.signals import RATE, peak_hz, sine, write

HOP_S = 1024 / RATE


@pytest.mark.parametrize(
    "text",
    [
        "time_s,name,value\n0,fit,0.25\n1.5,fit,1\n61,grain_length,1500\n",
        "\ufefftime_s;name;value\r\n0;fit;0,25\r\n1,5;fit;1\r\n61;grain_length;1,5 s\r\n;;\r\n",
        "Moves for take 2,,\n\nTime (s),Name,Value\n"
        "0,Fit,25%\n1.5,Fit,100 %\n1:01,Grain length,1500ms",
        'sep=,\nname,value,time_s,notes\nfit,"0,25",0,in\n/concat/fit,1,"1,5",\ngrain_length,1.5e3,61,',
        "time\tname\tvalue\nms\t\t\n1500\tfit\t1\n0\tfit\t.25\n61000\tgrain_length\t1500\n",
        "#,time,name,value\n#1,0,fit,0.25\n# Chorus\n#2,1.5,fit,1\n3,61,grain_length,1500\n",
        "0,fit,0.25\n# The chorus\n#TODO,,\n#1,fit,0\n1.5 s,fit,1\n61,grain_length,1500\n",
    ],
)
def test_it_reads_what_spreadsheets_save(tmp_path, text):
    (path := tmp_path / "moves.csv").write_bytes(text.encode())
    curves = {name: ([*x.times_s], x.values) for name, x in read_automation(path).items()}
    assert curves == {"fit": ([0, 1.5], [0.25, 1]), "grain_length": ([61], [1500])}


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,fitt,1", "did you mean 'fit'"), ("1,fit,2", "0 to 1"),
        ("soon,fit,1", "expected a time"), ("#DIV/0!,fit,1", "not '#DIV/0!'"),
        ("#NV,fit,1", "not '#NV'"), ("#####,fit,1", "expected a time"),
        ("1,fit,#REF!", "needs a number"),
        ("-1,fit,1", "expected a time"), ("1,fit,", "the value is missing"),
        ("1,fit,0,5", "a decimal comma needs quotes"), ("1,latency,lo", "low"),
    ],
)  # fmt: skip
def test_a_bad_row_is_named(tmp_path, row, cause):
    (path := tmp_path / "moves.csv").write_text(f"time_s,name,value\n0,mix,1\n{row}\n")
    with pytest.raises(ConcatError, match=f"moves.csv:3: .*{cause}"):
        read_automation(path)


def test_a_bad_first_row_is_not_taken_for_a_title(tmp_path):
    (path := tmp_path / "moves.csv").write_text("My moves,,\n#N/A,fit,1\n2,fit,0\n")
    with pytest.raises(ConcatError, match=r"moves\.csv:2: expected a time"):
        read_automation(path)


def rendered(folder, corpus, rows, *settings):
    (folder / "moves.csv").write_text("time_s,name,value\n" + "\n".join(rows))
    words = write(folder / "in.wav", 0.3 * sine(441, 3)), folder / "out.wav", "--corpus", corpus
    result = command("render", *words, "--automate", folder / "moves.csv", "--set", *settings)
    assert result.returncode == 0, result.stderr
    return soundfile.read(folder / "out.wav", always_2d=True)[0][:, 0]


@pytest.mark.parametrize("name", ["output_gain", "input_gain", "master", "layer/main/output_gain"])
@pytest.mark.parametrize("latency", ["normal", "low"])
def test_a_ramp_lands_within_a_hop_of_its_times(tmp_path, scale_file, name, latency):
    rows = f"0,{name},0", f"1,{name},0", f"2,{name},-30"
    out = rendered(tmp_path, scale_file, rows, "mix=0", f"latency={latency}")
    levels_db = 20 * np.log10(np.abs(out.reshape(-1, 100)).max(axis=1) / 0.3 + 1e-9)
    times_s = (np.arange(len(levels_db)) + 0.5) * 100 / RATE
    early, late = (np.interp(times_s + x, [1, 2], [0, -30]) for x in (-HOP_S, HOP_S))
    assert ((late - 0.05 < levels_db) & (levels_db < early + 0.05))[10:-10].all()


def test_a_switch_steps_and_a_choice_rebuilds_in_time(tmp_path, scale_file):
    rows = "0,panic,0", "2.5,panic,1", "1,pitch_shift,0", "1,pitch_shift,7", "1.5,window,1024"
    out = rendered(tmp_path, scale_file, rows, "polyphony=1")
    pitches = [peak_hz(out[round(x * RATE) :][:8000]) for x in (0.7, 1.2, 2.2)]
    assert pitches == pytest.approx([440, 659, 659], abs=8)
    assert np.flatnonzero(np.abs(out) > 0.15)[-1] / RATE == pytest.approx(2.5, abs=HOP_S)
