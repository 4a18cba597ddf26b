import os
import subprocess
import time
import tracemalloc

import numpy as np
import pytest

from concat_server.corpus import build as building
from concat_server.corpus import cache, cache_folders, cache_pruning
from concat_server.corpus.manifest import open_corpus
from concat_server.corpus.memory_budget import OverBudgetError
from concat_server.corpus.sources import Source, find_samples
from concat_server.engine.dsp.features import Analysis
from concat_server.errors import ConcatError
from tests.support.daemon import COMMAND, run
from tests.support.signals import RATE, noise, tone, write
from tests.support.systems import IS_WINDOWS, needs_links

ANALYSIS = Analysis(RATE, 2048, "stft", "mono")
pytestmark = pytest.mark.usefixtures("empty_cache")


def build(path):
    return building.build(find_samples([Source(str(path))]), ANALYSIS)


def entries():
    return {path: path.stat().st_ino for path in (cache.cache_folder() / "samples").iterdir()}


def test_each_file_is_analysed_once_until_it_changes(tmp_path):
    write(tmp_path / "s/a.wav", tone(200))
    build(tmp_path / "s")
    first = entries()
    write(tmp_path / "s/deep/b.FLAC", tone(300, 2, 22_050), 22_050)
    assert open_corpus(build(tmp_path / "s").manifest).seconds == pytest.approx(3)
    assert len(entries()) == 2
    assert first.items() <= entries().items()
    write(tmp_path / "s/a.wav", tone(200, 4))
    assert open_corpus(build(tmp_path / "s").manifest).seconds == pytest.approx(6)


def test_long_files_are_mapped_and_short_ones_packed(tmp_path):
    write(tmp_path / "s/long.wav", noise(80))
    write(tmp_path / "s/short.wav", tone(300))
    corpus = open_corpus(build(tmp_path / "s").manifest)
    assert corpus.view.segments["bank"].tolist() == [1, 0]
    assert not any(bank.flags.writeable or bank.flags.owndata for bank in corpus.banks)
    file, seconds = corpus.locate(corpus.view.segments["first"][1] + 10)
    assert corpus.files[file] == str(tmp_path / "s/short.wav")
    assert seconds == pytest.approx(10 * 1024 / RATE)


def test_a_cut_off_entry_is_rebuilt(tmp_path):
    file = write(tmp_path / "long.wav", noise(80))
    build(file)
    (entry,) = entries()
    entry.write_bytes(entry.read_bytes()[:100_000])
    assert open_corpus(build(file).manifest).seconds == pytest.approx(80)


def test_unusable_files_are_named_and_the_rest_load(tmp_path):
    write(tmp_path / "s/silent.wav", np.zeros(RATE))
    (tmp_path / "s/broken.wav").write_bytes(b"not audio")
    with pytest.raises(ConcatError, match=r"no usable sound: .*broken\.wav.*and 1 more"):
        build(tmp_path / "s")
    write(tmp_path / "s/good.wav", tone(300))
    built = build(tmp_path / "s")
    assert ["broken.wav" in built.skipped[0], "silent.wav is silent" in built.skipped[1]] == [1, 1]
    assert list(open_corpus(built.manifest).files) == [str(tmp_path / "s/good.wav")]


def test_globs_and_brackets(tmp_path):
    files = [write(tmp_path / "kit [a]" / name, tone(300)) for name in ("k1.wav", "s1.wav")]
    for pattern, expected in (("k*", files[:1]), (".", files)):
        found = find_samples([Source(pattern, folder=tmp_path / "kit [a]")])
        assert [sample.path for sample in found] == expected


@pytest.mark.parametrize(("seconds", "kind"), [(80, "samples"), (1, "corpora")])
@pytest.mark.parametrize("share", [0, 0.5, 0.9999, 1])
def test_one_wrong_byte_anywhere_is_noticed_and_mended(tmp_path, seconds, kind, share):
    file = write(tmp_path / "a.wav", noise(seconds))
    build(file)
    (path,) = (cache.cache_folder() / kind).iterdir()
    whole = path.read_bytes()
    damaged = bytearray(whole)
    damaged[round(share * (len(whole) - 1))] ^= 4
    path.write_bytes(damaged)
    build(file)
    assert path.read_bytes() == whole


@needs_links
def test_presets_share_entries_however_they_reach_a_file(tmp_path):
    write(tmp_path / "s/a.wav", tone(200))
    (tmp_path / "link").symlink_to("s")
    build(tmp_path / "s")
    first = entries()
    for way in ("link", "s/../s/a.wav", "s/*.WAV"):
        build(tmp_path / way)
    assert entries() == first


@needs_links
def test_a_file_that_would_not_open_is_tried_again(tmp_path):
    write(tmp_path / "s/a.wav", tone(200))
    (tmp_path / "s/b.wav").symlink_to(tmp_path / "drive/b.wav")
    samples = find_samples([Source(str(tmp_path / "s"))])
    assert "b.wav: No such file" in building.build(samples, ANALYSIS).skipped[0]
    write(tmp_path / "drive/b.wav", tone(300))
    assert len(building.build(samples, ANALYSIS).files) == 2


def test_progress_rises_to_the_whole(tmp_path):
    write(tmp_path / "s/a.wav", noise(30))
    (tmp_path / "s/b.wav").write_bytes(b"not audio")
    told = []
    samples = find_samples([Source(str(tmp_path / "s"))])
    building.build(samples, ANALYSIS, lambda done, whole: told.append(done / whole))
    assert told == sorted(told)
    assert told[-1] == 1


def test_analysis_holds_only_a_piece_of_a_long_file(tmp_path):
    sound = np.tile(noise(10), 40)
    file = write(tmp_path / "long.wav", sound)
    tracemalloc.start()
    try:
        assert build(file).seconds == pytest.approx(400)
        assert tracemalloc.get_traced_memory()[1] < 0.6 * sound.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("budget", "analysed"), [(100_000, False), (1_000_000, True)])
def test_a_corpus_over_the_budget_is_refused_with_sizes_and_remedy(tmp_path, budget, analysed):
    samples = find_samples([Source(str(write(tmp_path / "a.wav", noise(10))))])
    complaint = rf"needs about [12]\.\d MB .* budget is {budget / 1e6} MB; .*library.memory_mb"
    with pytest.raises(OverBudgetError, match=complaint):
        building.build_layers([samples], ANALYSIS, budget=budget)
    assert (cache.cache_folder() / "samples").exists() == analysed
    building.build(samples, ANALYSIS)
    with pytest.raises(OverBudgetError, match=complaint):
        building.find_built([samples], ANALYSIS, budget=budget)


def test_a_kill_in_mid_write_then_two_builders_at_once(tmp_path):
    for number in range(3):
        write(tmp_path / f"s/{number}.wav", noise(90, seed=number))
    words = [*COMMAND, "prepare", tmp_path / "s", "--rate", str(RATE), "--set", "stereo=mono"]
    drafts = cache_folders.home_folder() / "drafts"
    with subprocess.Popen(words) as victim:
        while not any(cache_pruning.stamp_of(path)[0] for path in drafts.glob("*.part")):
            assert victim.poll() is None
        victim.kill()
    rivals = [subprocess.Popen(words) for _ in range(2)]
    assert [rival.wait() for rival in rivals] == [0, 0]
    assert not any(path.stat().st_size for path in drafts.iterdir())
    found = building.find_built([find_samples([Source(str(tmp_path / "s"))])], ANALYSIS)
    assert open_corpus(found[0].manifest).seconds == pytest.approx(270)


def test_a_full_disk_moves_to_the_spare_folder(tmp_path, small_disk, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(small_disk))
    built = build(write(tmp_path / "a.wav", noise(20)))
    assert built.manifest.is_relative_to(cache_folders.spare_folder())
    assert open_corpus(built.manifest).seconds == pytest.approx(20)


def test_with_no_room_anywhere_the_cause_is_named_and_nothing_is_left(tmp_path, small_disk):
    env = {**os.environ, "XDG_CACHE_HOME": str(small_disk), "TMPDIR": str(small_disk)}
    result = run("prepare", write(tmp_path / "a.wav", noise(20)), env=env)
    assert result.returncode == 1
    assert "No space left on device; free some space" in result.stderr
    assert not [path for path in small_disk.rglob("*") if path.is_file()]


def test_a_read_only_home_is_read_and_the_rest_goes_elsewhere(tmp_path, small_disk, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(small_disk))
    before = build(write(tmp_path / "s/a.wav", tone(200)))
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    assert build(tmp_path / "s").manifest == before.manifest
    write(tmp_path / "s/b.wav", tone(300))
    assert build(tmp_path / "s").seconds == pytest.approx(2)
    assert len(entries()) == 1


def test_pruning(tmp_path):
    files = [write(tmp_path / f"{name}.wav", tone(300)) for name in ("gone", "old", "fresh")]
    corpora = [build(file) for file in files]
    playing = open_corpus(corpora[2].manifest)
    files[0].unlink()
    (cache.cache_folder() / "samples/outdated").write_bytes(b"an earlier format")
    assert "samples  0.4 MB in 4 files" in run("cache").stdout
    assert sorted(holding.kind for holding in cache_pruning.prune()) == [
        "corpora",
        "samples",
        "samples",
    ]
    for holding in cache_pruning.take_stock():
        os.utime(holding.path, (time.time() - 10 * 86_400,) * 2)
    build(files[2])
    assert len(cache_pruning.prune(days=5)) == 2
    assert [built.manifest.exists() for built in corpora] == [False, False, True]
    left = "1.3 MB in 1" if IS_WINDOWS else "0.0 MB in 0"  # There, what is playing stays.
    assert f"total    {left} files" in run("cache", "prune", "--all").stdout
    assert playing.banks[0].any()
