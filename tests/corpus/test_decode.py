"""Audio files as they come, and what is made of them."""

import io
import itertools
import os

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from concat_server.corpus.audio_files import read_audio
from concat_server.corpus.build import build
from concat_server.corpus.manifest import open_corpus
from concat_server.corpus.segments import Spool, find_segments
from concat_server.corpus.sources import Source, find_samples
from concat_server.engine.corpus.tables import FULL_SCALE, from_bfloat
from concat_server.engine.dsp.features import Analysis, FeatureExtractor
from concat_server.errors import ConcatError
from tests.support.signals import RATE, encode, noise, peak_hz, rms, tone, write
from tests.support.systems import not_on_windows


def built(path, stereo="mono", **options):
    return build(find_samples([Source(str(path), **options)]), Analysis(RATE, 2048, "stft", stereo))


def load(path, stereo="mono", **options):
    """The corpus, and each segment's sound as (channels, frames)."""
    corpus = open_corpus(built(path, stereo, **options).manifest)
    sounds = [
        part(corpus, segment, "audio", segment["frames"] * segment["channels"]).view(np.int16)
        .reshape(segment["channels"], -1) / FULL_SCALE
        for segment in corpus.view.segments
    ]  # fmt: skip
    return corpus, sounds


def part(corpus, segment, name, halves):
    bank = corpus.banks[segment["bank"]]
    return bank[segment[name] - bank.ctypes.data :][: 2 * halves]


@pytest.mark.parametrize(
    ("name", "kind", "subtype", "rate", "channels"),
    [
        ("a.wav", "WAV", "PCM_U8", 8000, 1),
        ("a.WAV", "WAV", "PCM_16", 11_025, 2),
        ("a.wav", "WAVEX", "PCM_24", 96_000, 6),
        ("a.wav", "WAV", "PCM_32", 192_000, 3),
        ("a.wav", "WAV", "DOUBLE", 44_100, 1),
        ("a.wav", "RF64", "FLOAT", 48_000, 16),
        ("a.wav", "WAV", "IMA_ADPCM", 22_050, 1),
        ("a.aif", "AIFF", "PCM_24", 44_100, 2),
        ("a.aifc", "AIFF", "FLOAT", 44_100, 1),
        ("a.flac", "FLAC", "PCM_24", 88_200, 2),
        ("a.ogg", "OGG", "VORBIS", 32_000, 2),
        ("a.opus", "OGG", "OPUS", 48_000, 2),
        ("a.mp3", "MP3", "MPEG_LAYER_III", 44_100, 2),
        ("a.caf", "CAF", "ALAC_16", 44_100, 2),
        ("misnamed.mp3", "WAV", "PCM_16", 44_100, 1),
        ("a.m4a", "av", "aac", 48_000, 2),
        ("a.m4a", "av", "alac", 44_100, 2),
    ],
)
def test_formats(tmp_path, name, kind, subtype, rate, channels):
    sound = tone(440, 1, rate)
    if kind == "av":
        encode(tmp_path / name, subtype, sound, rate)
    else:
        soundfile.write(
            tmp_path / name, np.tile(sound, (channels, 1)).T, rate, subtype, format=kind
        )
    corpus, (segment,) = load(tmp_path)
    assert corpus.seconds == pytest.approx(1, abs=0.05)
    assert peak_hz(segment[0]) == pytest.approx(440, abs=2)
    assert rms(segment[0, 5000:-5000]) == pytest.approx(0.707, abs=0.06)


def test_an_mp3_with_no_length_in_its_header_and_a_tag_inside_is_read_to_its_end(tmp_path):
    halves = [
        encode(
            tmp_path / "a.mp3", "libmp3lame", tone(440, 2, rate), rate, write_xing="0"
        ).read_bytes()
        for rate in (44_100, 48_000)
    ]
    (tmp_path / "a.mp3").write_bytes(b"".join(halves))
    sound, rate = read_audio(tmp_path / "a.mp3")
    assert len(sound) / rate == pytest.approx(4, abs=0.2)
    assert peak_hz(sound[-rate:, 0], rate) == pytest.approx(440, abs=2)


def test_bad_files_are_named_with_their_causes(tmp_path):
    write(tmp_path / "good.wav", tone(300))
    soundfile.write(tmp_path / "pack.aif", tone(300), RATE, "FLOAT", format="AIFF")
    song = encode(tmp_path / "song.m4a", "aac", tone(300), RATE, movflags="faststart").read_bytes()
    flac = write(tmp_path / "cut.flac", noise(2)).read_bytes()
    contents = {
        "cut.flac": flac[:100] + bytes(20_000),
        "empty.wav": b"",
        "pack.aif": (tmp_path / "pack.aif").read_bytes().replace(b"FL32", b"able"),
        "playlist.mp3": b"ffconcat version 1.0\nfile good.wav\n",
        "song.m4a": song.replace(b"mp4a", b"drms"),
    }
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    corpus = built(tmp_path)
    causes = ("damaged", "is empty", "protected by Ableton", "not audio", "DRM")
    for line, name, cause in zip(corpus.skipped, contents, causes, strict=True):
        assert name in line
        assert cause in line
    assert corpus.files == [str(tmp_path / "good.wav")]


@not_on_windows("pipes among its files")
def test_a_pipe_is_not_waited_for(tmp_path):
    write(tmp_path / "good.wav", tone(300))
    os.mkfifo(tmp_path / "tube.wav")
    (line,) = built(tmp_path).skipped
    assert "tube.wav: it is not a file" in line


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder, sound = tmp_path_factory.mktemp("originals"), noise(0.1)
    files = [
        write(folder / f"a.{suffix}", sound) for suffix in ("wav", "aiff", "flac", "ogg", "mp3")
    ]
    return [
        (path, path.read_bytes()) for path in [*files, encode(folder / "a.m4a", "aac", sound, RATE)]
    ]


@given(
    st.integers(0, 5), st.dictionaries(st.integers(0, 120), st.integers(0, 255)), st.floats(0, 2)
)
def test_damage_gives_finite_sound_or_a_complaint(originals, which, flips, kept):
    path, content = originals[which]
    damaged = bytes(flips.get(at, byte) for at, byte in enumerate(content))
    path.write_bytes(damaged[: round(kept * len(content))])
    try:
        assert np.isfinite(read_audio(path)[0]).all()
    except ConcatError as error:
        assert path.name in str(error)


@pytest.mark.parametrize("stereo", ["mono", "linked", "independent"])
def test_out_of_phase_stereo_with_an_offset(tmp_path, stereo):
    sound = tone(440, level=0.01)
    _, segments = load(
        write(tmp_path / "a.wav", np.stack([sound + 0.3, 0.2 - sound / 2], 1)), stereo
    )
    sides = np.concatenate(segments)
    assert len(sides) == (1 if stereo == "mono" else 2)
    assert np.abs(sides.mean(axis=1)).max() < 1e-3
    assert rms(sides.mean(axis=0)) > 0.45


@pytest.mark.parametrize("frames", [3, 100, 1500])
def test_a_one_shot_shorter_than_a_window(tmp_path, frames):
    corpus, (segment,) = load(write(tmp_path / "a.wav", noise(1)[:frames]))
    assert segment.shape == (1, frames)
    assert corpus.view.windows["total"].max() > 0


def test_samples_that_are_not_numbers_become_silence(tmp_path):
    sound = tone(440)
    sound[[100, 200, 300]] = np.nan, np.inf, 1e30
    corpus, (segment,) = load(write(tmp_path / "a.wav", sound))
    assert rms(segment) > 0.6
    assert np.isfinite(corpus.view.windows["total"]).all()


def test_long_silences_are_cut_and_rests_are_kept(tmp_path):
    def hush(seconds):
        return noise(seconds, level=1e-5)

    pieces = [hush(5), tone(300), hush(0.4), tone(400), hush(30), tone(500), hush(20)]
    corpus, segments = load(write(tmp_path / "a.wav", np.concatenate(pieces) + 0.1))
    assert [segment.size / RATE for segment in segments] == pytest.approx([2.55, 1.15], abs=0.05)
    assert corpus.locate(corpus.view.segments["first"][1])[1] == pytest.approx(37.4, abs=0.06)
    assert sum(bank.nbytes for bank in corpus.banks) - corpus.index.centres.nbytes < 1_000_000


@pytest.mark.parametrize("suffix", ["wav", "mp3"])
def test_start_end_and_pitch_shifts(tmp_path, suffix):
    file = write(tmp_path / f"a.{suffix}", np.concatenate([tone(hz) for hz in (200, 300, 500)]))
    corpus, segments = load(file, start_s=1, end_s=2, pitch_shifts=(12,))
    assert [peak_hz(segment) for segment in segments] == pytest.approx([300, 600], abs=2)
    assert [segment.size / RATE for segment in segments] == pytest.approx([1, 0.5], abs=0.01)
    assert corpus.locate(len(corpus.view.windows) - 2)[1] == pytest.approx(2, abs=0.06)
    with pytest.raises(ConcatError, match="holds no sound after 9 s"):
        load(file, start_s=9)


def test_streamed_spectra_are_those_of_the_whole_sound(tmp_path):
    sound = np.stack([noise(14, 48_000, seed=seed) for seed in (1, 2)], axis=1)
    corpus, (segment,) = load(write(tmp_path / "a.wav", sound, 48_000), "linked")
    extractor, (row,) = FeatureExtractor(corpus.analysis), corpus.view.segments
    mid = np.pad(segment.mean(axis=0), (extractor.span - 1024, 2048)).astype(np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(mid, extractor.span)[::1024][: row["windows"]]
    expected = np.zeros((len(frames), extractor.width), np.float32)
    extractor.describe(frames, expected)
    stored = from_bfloat(part(corpus, row, "spectra", expected.size).view(np.uint16))
    np.testing.assert_allclose(stored.reshape(expected.shape), expected, rtol=0.005, atol=0.002)


@given(st.lists(st.integers(-2000, 7000), min_size=2, max_size=6, unique=True).map(sorted))
def test_a_segment_reads_the_same_in_any_pieces(cuts):
    spool = Spool(io.BytesIO(), 1)
    spool.append(noise(0.1)[:, None])
    (segment,) = find_segments(spool, Analysis(RATE, 2048, "stft", "mono"))
    pieces = [segment.read(*span) for span in itertools.pairwise(cuts)]
    assert np.array_equal(np.concatenate(pieces, axis=1), segment.read(cuts[0], cuts[-1]))
