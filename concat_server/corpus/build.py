"""Builds corpora in the cache: an entry for each sample, and a manifest that joins them."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from concat_server.corpus import cache
from concat_server.corpus.analyse import analyse, estimate_bytes
from concat_server.corpus.decoding.decode import UnreadableError, open_stream
from concat_server.corpus.join import join
from concat_server.corpus.manifest import Names, open_corpus
from concat_server.corpus.memory_budget import refusal
from concat_server.corpus.paths import printable
from concat_server.corpus.rolling import Rolling
from concat_server.corpus.sources import Layer, Sample, digest_of, passed_over, stamp_of
from concat_server.engine.corpus.corpus import Corpus
from concat_server.engine.dsp.features import Analysis
from concat_server.errors import ConcatError

_MOST_THREADS = 4  # Each takes about 50 MB.
_SMALL_BYTES = 100_000
_HOPELESS = 3  # Times the budget by the headers: silence will hardly account for that much.

Progress = Callable[[int, int], None]


class Built(NamedTuple):
    manifest: Path
    skipped: list[str]  # A line for each file that was left out, with the cause.
    files: list[str]  # None at all if nothing was usable.
    seconds: float
    sizes: dict[str, int]  # Bytes of each cache file that it maps, which corpora may share.
    unreadable: list[Path]  # Skipped for want of a permission, say.
    remarks: Sequence[str] = ()  # A line for each file that plays though it is damaged.
    rolling: Rolling | None = None  # Then nothing is in the cache, and `manifest` is no file.

    @classmethod
    def of_rolling(cls, layer: Layer, analysis: Analysis) -> "Built":
        rolling = Rolling(layer.name, layer.rolling_s, analysis)
        return cls(Path(), [], [layer.name], layer.rolling_s, {}, [], rolling=rolling)

    def opened(self) -> Corpus | Rolling:
        """As the engine takes it."""
        return self.rolling or open_corpus(self.manifest)

    def can_be_mended(self) -> bool:
        """Whether a file that would not open now does."""
        return any(map(_opens, self.unreadable))


def size_of(corpora: Sequence[Built]) -> int:
    return sum({name: size for built in corpora for name, size in built.sizes.items()}.values())


def build(samples: Sequence[Sample], analysis: Analysis, progress: Progress | None = None) -> Built:
    """One corpus. `progress` is told the work done and the work in all."""
    corpora = build_layers([samples], analysis, progress)
    check_usable(corpora)
    return corpora[0]


def build_playable(
    layers: Sequence[Layer],
    analysis_of: Callable[[str], Analysis],
    progress: Progress | None = None,
) -> tuple[dict[str, Built], list[str]]:
    """The layers that have sound, by name, and a line for each file that was left out or mended.

    There is no memory budget here, since off stage a wait for the disk does no harm.
    """
    layers = [layer for layer in layers if layer.can_sound]
    cached: dict[str, Built] = {}
    for analysis, alike in by_analysis(layers, analysis_of).items():
        built = build_layers([layer.samples for layer in alike], analysis, progress)
        cached.update(zip((layer.name for layer in alike), built, strict=True))
    corpora = [cached.get(x.name) or Built.of_rolling(x, analysis_of(x.name)) for x in layers]
    check_usable(corpora)
    playable = {one.name: built for one, built in zip(layers, corpora, strict=True) if built.files}
    skipped = [f"skipped: {cause}" for built in corpora for cause in built.skipped]
    remarks = [remark for built in corpora for remark in built.remarks]
    return playable, [*skipped, *remarks, *filter(None, [passed_over(layers)])]


def by_analysis(
    layers: Sequence[Layer], analysis_of: Callable[[str], Analysis]
) -> dict[Analysis, list[Layer]]:
    """Those that have samples."""
    alike: dict[Analysis, list[Layer]] = {}
    for layer in layers:
        if layer.samples:
            alike.setdefault(analysis_of(layer.name), []).append(layer)
    return alike


def check_usable(corpora: Sequence[Built]) -> None:
    if not any(built.files for built in corpora):
        skipped = [cause for built in corpora for cause in built.skipped] or ["it has no files"]
        more = f" (and {len(skipped) - 1} more)" if len(skipped) > 1 else ""
        raise ConcatError(f"the corpus has no usable sound: {skipped[0]}{more}")


def build_layers(
    layers: Sequence[Sequence[Sample]],
    analysis: Analysis,
    progress: Progress | None = None,
    *,
    budget: int = sys.maxsize,
    taken: int = 0,
    urgent: bool = False,
) -> list[Built]:
    """Analyses what the cache lacks, unless that and `taken` would be over `budget` bytes."""
    if (found := find_built(layers, analysis, budget=budget, taken=taken)) is not None:
        return found
    cache.sweep_drafts()
    # What must be analysed is taken as it is now, even if it was found some time ago.
    layers = [
        [s if cache.find(_entry_name(s, analysis)) else _restamped(s) for s in samples]
        for samples in layers
    ]
    batch = _Batch(list(dict.fromkeys(s for layer in layers for s in layer)), analysis, progress)
    batch.run(budget, taken, urgent=urgent)
    corpora = [batch.join(samples) for samples in layers]
    if (needed := taken + size_of(corpora)) > budget:
        raise refusal(needed, budget, analysis)
    return corpora


def find_built(
    layers: Sequence[Sequence[Sample]],
    analysis: Analysis,
    *,
    budget: int = sys.maxsize,
    taken: int = 0,
    called_off: threading.Event | None = None,
) -> list[Built] | None:
    """The corpora, if all are in the cache and undamaged."""

    def is_sound(name: str) -> bool:
        path = cache.find(name)
        return not (called_off and called_off.is_set()) and bool(path and cache.is_sound(path))

    corpora = []
    for samples in layers:
        built = _describe(cache.find(_manifest_name(samples, analysis)))
        if not built or built.can_be_mended():
            return None
        corpora.append(built)
    if (needed := taken + size_of(corpora)) > budget:
        raise refusal(needed, budget, analysis)
    with ThreadPoolExecutor(_threads()) as pool:
        if not all(pool.map(is_sound, {name for built in corpora for name in built.sizes})):
            return None
    for built in corpora:
        with suppress(OSError):
            os.utime(built.manifest)  # Pruning goes by last use.
    return corpora


def forget(manifest: Path) -> bool:
    """Deletes a corpus with its entries, for sound that will not be played again.

    Windows deletes no file that is mapped. Then this says False, and is to be tried again.
    """
    stored = cache.read(manifest)
    entries = [*filter(None, map(cache.find, Names(stored.arrays["entries"]) if stored else ()))]
    del stored
    for path in entries:
        cache.discard(path)
    if not any(map(os.path.exists, entries)):
        cache.discard(manifest)
    return not os.path.exists(manifest)


def _describe(path: Path | None) -> Built | None:
    if not path or not (stored := cache.read(path)):
        return None
    try:
        notes = stored.notes
        skipped, unreadable = ([*Names(stored.arrays[name])] for name in ("skipped", "unreadable"))
        sizes = {f"corpora/{path.name}": stored.memory.nbytes, **dict(notes["banks"])}
        files = [printable(file) for file in Names(stored.arrays["files"])]
        remarks = [printable(remark) for remark in Names(stored.arrays["remarks"])]
        unopened = [*map(Path, unreadable)]
        return Built(path, skipped, files, notes["seconds"], sizes, unopened, remarks)
    except (KeyError, TypeError, ValueError):  # Damage, found before the checksum's turn.
        return None


def _opens(path: Path) -> bool:
    with suppress(ConcatError), open_stream(path):
        return True
    return os.path.isdir(path) and os.access(path, os.R_OK)


def _restamped(sample: Sample) -> Sample:
    return sample._replace(stamp=stamp_of(sample.path))


def _entry_name(sample: Sample, analysis: Analysis) -> str:
    return cache.name_of("samples", sample.identity, analysis)


def _manifest_name(samples: Sequence[Sample], analysis: Analysis) -> str:
    return cache.name_of("corpora", digest_of(samples), analysis)


def _threads() -> int:
    return min(os.cpu_count() or 1, _MOST_THREADS)


def _give_way() -> None:
    if sys.platform == "linux":  # Elsewhere it would be the whole process, for good.
        os.nice(5)  # On top of the worker's own.


class _Batch:
    """Analyses samples on several threads. Decoding, resampling and FFTs all free the GIL."""

    def __init__(
        self, samples: list[Sample], analysis: Analysis, progress: Progress | None
    ) -> None:
        self._samples, self._analysis, self._progress = samples, analysis, progress
        self._results: dict[Sample, Path | ConcatError] = {}
        self._work = sum(map(self._work_of, samples))
        self._done = self._bytes = 0
        self._lock, self._called_off = threading.Lock(), threading.Event()

    def run(self, budget: int, taken: int, *, urgent: bool) -> None:
        estimate = taken + (sum(map(self._estimate, self._samples)) if budget < sys.maxsize else 0)
        if estimate > _HOPELESS * budget:
            raise refusal(estimate, budget, self._analysis)
        # Longest first, so that the threads finish together.
        waiting = sorted(self._samples, key=self._work_of)
        with ThreadPoolExecutor(_threads(), initializer=None if urgent else _give_way) as pool:
            running = {pool.submit(self._work_through, waiting, n == 0) for n in range(_threads())}
            try:
                while running:
                    ended, running = wait(running, 0.1, "FIRST_EXCEPTION")
                    for thread in ended:
                        thread.result()
                    if taken + self._bytes > budget:
                        raise refusal(max(estimate, taken + self._bytes), budget, self._analysis)
                    if self._progress:
                        self._progress(self._done, self._work)
            finally:
                self._called_off.set()

    def join(self, samples: Sequence[Sample]) -> Built:
        results = [(sample, self._results[sample]) for sample in dict.fromkeys(samples)]
        entries = [(sample, path) for sample, path in results if isinstance(path, Path)]
        skipped = {printable(str(error)): 0 for _, error in results if not isinstance(error, Path)}
        unreadable = [str(s.path) for s, error in results if isinstance(error, UnreadableError)]

        def fill(draft: cache.Draft) -> object:
            draft.add("skipped", Names.pack(list(skipped)))
            draft.add("unreadable", Names.pack(unreadable))
            return join(entries, self._analysis, draft)

        path = cache.write(_manifest_name(samples, self._analysis), fill)
        if not (built := _describe(path)):
            raise cache.CacheError(f"the cache entry {path} vanished in use; load it again")
        return built

    @staticmethod
    def _work_of(sample: Sample) -> int:
        return sample.stamp[0] + _SMALL_BYTES  # Opening a file costs about as much.

    def _estimate(self, sample: Sample) -> int:
        path = cache.find(_entry_name(sample, self._analysis))
        return stamp_of(path)[0] if path else estimate_bytes(sample, self._analysis)

    def _work_through(self, waiting: list[Sample], to_the_end: bool) -> None:
        """One thread finishes the small files alone: on those, several only fight for the GIL."""
        while not self._called_off.is_set():
            with self._lock:
                if not waiting or not (to_the_end or waiting[-1].stamp[0] > _SMALL_BYTES):
                    return
                sample = waiting.pop()
            self._results[sample] = self._entry(sample)

    def _entry(self, sample: Sample) -> Path | ConcatError:
        name, counted = _entry_name(sample, self._analysis), 0

        def tick(share: float) -> None:
            nonlocal counted
            if self._called_off.is_set():
                raise CancelledError
            with self._lock:
                step = max(round(share * self._work_of(sample)) - counted, 0)
                counted, self._done = counted + step, self._done + step

        try:
            if not (path := cache.find(name)) or not cache.is_sound(path):
                path = cache.write(name, lambda draft: analyse(sample, self._analysis, draft, tick))
        except cache.CacheError:
            raise
        except ConcatError as error:
            return type(error)(str(error))  # Without its traceback, which holds on to buffers.
        finally:
            tick(1)
        with self._lock:
            self._bytes += stamp_of(path)[0]
        return path
