"""Turns a sample into a cache entry: its segments' sound and spectra, as the engine reads them."""

from collections.abc import Callable
from tempfile import SpooledTemporaryFile

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from concat_server.corpus.cache import Draft
from concat_server.corpus.decoding.decode import Stream, UnreadableError, open_stream
from concat_server.corpus.descriptors import describe_windows, extractor_of
from concat_server.corpus.partials import find_partials, frame_reach
from concat_server.corpus.segment_attacks import find_attacks
from concat_server.corpus.segments import CHUNK, Spool, SpooledSegment, find_segments
from concat_server.corpus.sources import Sample, stamp_of
from concat_server.engine.corpus.tables import FULL_SCALE, Attack, Segment, Window
from concat_server.engine.dsp.features import Analysis
from concat_server.errors import ConcatError

_SPOOL_BYTES = 16 << 20  # Beyond this the spool moves from memory to the disk.
_BATCH_SAMPLES = 1 << 19
_DECODING = 0.4  # Its rough share of the work.

Tick = Callable[[float], None]  # Told the share that is done. It may raise, to call the work off.


def analyse(sample: Sample, analysis: Analysis, draft: Draft, tick: Tick) -> dict[str, object]:
    """Fills `draft`, and returns its notes."""
    with SpooledTemporaryFile(_SPOOL_BYTES, dir=str(draft.folder)) as scratch:
        with open_stream(sample.path, sample.start_s, sample.end_s) as stream:
            spool = Spool(scratch, stream.channels)
            _decode(stream, sample.speed, analysis.rate, spool, tick)
        if stamp_of(sample.path) != sample.stamp:
            raise UnreadableError(f"{sample.path} changed while it was being read")
        if not spool.frames:
            after = f" after {sample.start_s:g} s" if sample.start_s else ""
            raise ConcatError(f"{sample.path} holds no sound{after}")
        if not (segments := find_segments(spool, analysis)):
            raise ConcatError(f"{sample.path} is silent")
        table, windows, attacks = np.zeros(len(segments), Segment.dtype), [], []
        traits: list[np.ndarray] = []
        done, whole = 0, sum(segment.frames for segment in segments)

        def advance(frames: int) -> None:
            nonlocal done
            done += frames
            tick(_DECODING + (1 - _DECODING) * min(done / whole, 1))

        for number, (row, segment) in enumerate(zip(table, segments, strict=True)):
            row["audio"] = _add_sound(segment, draft)
            # The fit undoes any gain that it can see. So the sound keeps its level, and its
            # spectra get the opposite of the gain, which the fit then makes up for.
            gain = 10 ** (sample.gain_db / 20) * (1 if sample.normalise else min(segment.peak, 1))
            row["spectra"], described = _add_spectra(
                segment, analysis, 1 / gain, draft, traits, advance
            )
            row["gain"], row["peak"] = gain, segment.peak
            row["channels"], row["frames"] = len(segment.mixes), segment.frames
            row["windows"], row["speed"] = len(described), sample.speed
            row["start_s"] = sample.start_s + segment.start / analysis.rate * sample.speed
            windows.append(described)
            attacks.append(find_attacks(segment, described, analysis))
            attacks[-1]["segment"] = number
    draft.add("segments", table)
    draft.add("windows", np.concatenate(windows, dtype=Window.dtype))
    draft.add("traits", np.concatenate(traits))
    draft.add("attacks", np.concatenate(attacks, dtype=Attack.dtype))
    return {"file": str(sample.path), "stamp": sample.stamp, "remarks": stream.remarks}


def estimate_bytes(sample: Sample, analysis: Analysis) -> int:
    """From the header alone, so too high if there are silences or both sides are the same."""
    try:
        with open_stream(sample.path, sample.start_s, sample.end_s) as stream:
            frames = stream.frames * analysis.rate / (stream.rate * sample.speed)
    except ConcatError:
        return 0
    channels = 1 if analysis.stereo == "mono" else stream.channels
    rows = frames / analysis.hop * (channels if analysis.stereo == "independent" else 1)
    return round(2 * frames * channels + rows * 2 * extractor_of(analysis).width)


def _decode(stream: Stream, speed: float, rate: int, spool: Spool, tick: Tick) -> None:
    converter, done = None, 0
    if stream.rate * speed != rate:
        converter = soxr.ResampleStream(stream.rate * speed, rate, stream.channels)
    step = max(int(CHUNK * stream.rate * speed / rate), 1)  # A low rate swells as it converts.
    for block in stream.blocks:
        for start in range(0, len(block), step):
            piece = np.ascontiguousarray(block[start : start + step])
            spool.append(converter.resample_chunk(piece) if converter else piece)
        done += len(block)
        tick(_DECODING * done / max(stream.frames, done))
    if converter:
        spool.append(converter.resample_chunk(np.zeros((0, stream.channels), np.float32), True))


def _add_sound(segment: SpooledSegment, draft: Draft) -> int:
    offsets: list[int] = []
    for channel in range(len(segment.mixes)):
        for start in range(0, segment.frames, CHUNK):
            sound = segment.read(start, min(start + CHUNK, segment.frames))[channel]
            sound = np.rint(np.clip(sound, -1, 1) * FULL_SCALE).astype(np.int16)
            offsets.append(draft.add("bank", sound, align=not offsets))
    return offsets[0]


def _add_spectra(
    segment: SpooledSegment,
    analysis: Analysis,
    scale: float,
    draft: Draft,
    traits: list[np.ndarray],
    advance: Callable[[int], None],
) -> tuple[int, np.ndarray]:
    """Where the spectra begin, and the segment's windows. Adds to `traits`.

    A frame ends a hop after its centre.
    """
    extractor, hop = extractor_of(analysis), analysis.hop
    count, batch = -(-segment.frames // hop) + 1, max(_BATCH_SAMPLES // extractor.span, 1)
    windows, offsets = np.zeros(count, Window.dtype), []
    windows["left"] = np.arange(count)[::-1]
    before, after = frame_reach(analysis)
    lead = max(before, extractor.span - hop)
    for first in range(0, count, batch):
        some = windows[first : first + batch]
        start, last = first * hop, (first + len(some) - 1) * hop
        sides = segment.read(start - lead, last + max(after, hop))
        mid = sides[0] if len(sides) == 1 else sides.mean(axis=0)
        frames = sliding_window_view(mid[lead + hop - extractor.span :], extractor.span)[::hop]
        find_partials(mid[lead - before :], analysis, some)
        spectra, some_traits = describe_windows(frames[: len(some)], analysis, scale, some)
        offsets.append(draft.add("bank", spectra, align=first == 0))
        traits.append(some_traits)
        advance(len(some) * hop)
    return offsets[0], windows
