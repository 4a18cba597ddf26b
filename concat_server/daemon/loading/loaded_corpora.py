"""The corpora that the audio process holds, kept within the memory budget."""

import asyncio
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from concat_server.audio.messages import Drop, Load
from concat_server.config.knobs import Analyses
from concat_server.corpus.build import Built, by_analysis, check_usable, forget, size_of
from concat_server.corpus.memory_budget import refusal
from concat_server.corpus.sources import Layer
from concat_server.daemon.loading.corpus_builder import build_corpora
from concat_server.daemon.supervision.audio_link import AudioLink
from concat_server.engine.dsp.features import Analysis
from concat_server.errors import ConcatError

Key = tuple[str, Analysis]

# Those who claim corpora. The rest are numbers: places in the queue for preloading.
SOUNDING, CUED, COMING = "sounding", "cued", "coming"


class LoadedCorpora:
    """What is sounding or on its way in always stays; preloaded corpora give way to those."""

    def __init__(self, audio: AudioLink, budget: int) -> None:
        self._audio, self._budget = audio, budget
        self._held: dict[Key, Built] = {}
        self._paged_in: set[Key] = set()
        self._claims: dict[str | int, list[Key]] = {}
        self._of_takes: dict[Path, str] = {}  # Manifests, and the digests of their layers.

    @property
    def size(self) -> int:
        return self._size(self._held)

    def has(self, layers: Sequence[Layer], analyses: Analyses) -> bool:
        return all((x.digest, analyses(x.name)) in self._paged_in for x in layers if x.samples)

    async def fetch(
        self,
        claimant: str | int,
        layers: Sequence[Layer],
        analyses: Analyses,
        progress: Callable[[float], None] = lambda _: None,
    ) -> dict[str, Built]:
        """Each layer that can sound, built and paged in."""
        keys = {x.name: (x.digest, analyses(x.name)) for x in layers if x.samples}
        self._claims[claimant] = list(keys.values())
        if claimant == COMING:
            await self._drop_mendable({*keys.values()})
        # A preload may have only what is left by those ahead of it.
        beside = self._claimed(claimant if isinstance(claimant, int) else None) | {*keys.values()}
        wanted = [x for x in layers if x.samples and keys[x.name] not in self._held]
        for analysis, missing in by_analysis(wanted, analyses).items():
            taken = self._size(beside)
            built = await build_corpora(
                missing, analysis, progress, budget=self._budget, taken=taken
            )
            self._held.update(zip((keys[layer.name] for layer in missing), built, strict=True))
            pairs = zip(missing, built, strict=True)
            self._of_takes |= {one.manifest: x.digest for x, one in pairs if not x.sources}
        corpora = {
            x.name: self._held[keys[x.name]] if x.samples else Built.of_rolling(x, analyses(x.name))
            for x in layers
            if x.can_sound
        }
        check_usable([*corpora.values()])
        if (needed := self._size(beside)) > self._budget:
            raise refusal(needed, self._budget, analyses(layers[0].name))
        await self.make_room()
        for name, key in keys.items():
            try:
                while corpora[name].files and key not in self._paged_in:
                    if await self._audio.ask(Load(corpora[name].manifest)):
                        break
            except ConcatError:
                self._held.pop(key, None)  # So that the next try builds it again.
                raise
            if key not in self._held:
                raise ConcatError("the memory that it had was needed for another corpus")
            self._paged_in.add(key)
        return corpora

    async def analyse(
        self, layer: Layer, analysis: Analysis, progress: Callable[[float], None]
    ) -> Built:
        """Into the cache only. Raises if nothing of it can be played."""
        corpora = await build_corpora([layer], analysis, progress, budget=self._budget, taken=0)
        check_usable(corpora)
        return corpora[0]

    def forget_paging(self) -> None:
        """For a new audio process, which holds nothing yet."""
        self._paged_in.clear()

    def forget_takes_but(self, takes: Collection[Layer]) -> None:
        """Deletes the others' analyses, or a night of sampling would fill the cache."""
        for manifest, digest in [*self._of_takes.items()]:
            if all(take.digest != digest for take in takes) and forget(manifest):
                del self._of_takes[manifest]

    def hand_over(self, claimant: str, heir: str) -> None:
        self._claims[heir] = self._claims.pop(claimant)

    def release(self, claimant: str | int) -> None:
        self._claims.pop(claimant, None)

    def release_preloads(self) -> None:
        self._claims = {who: keys for who, keys in self._claims.items() if isinstance(who, str)}

    async def tidy(self) -> None:
        """Drops what nobody claims."""
        await self._drop(self._held.keys() - {k for keys in self._claims.values() for k in keys})

    async def _drop_mendable(self, keys: set[Key]) -> None:
        for key in keys:
            if not (built := self._held.get(key)) or not built.unreadable:
                continue
            if await asyncio.to_thread(built.can_be_mended):
                await self._drop({key} & self._held.keys())

    async def make_room(self) -> None:
        if self.size > self._budget:
            await self.tidy()
        while self.size > self._budget and (
            queue := [w for w in self._claims if isinstance(w, int)]
        ):
            self.release(max(queue))
            await self.tidy()

    async def _drop(self, keys: Collection[Key]) -> None:
        self._paged_in.difference_update(keys)
        manifests = {self._held.pop(key).manifest for key in keys}
        if manifests := manifests - {built.manifest for built in self._held.values()}:
            await self._audio.ask(Drop(tuple(manifests)))

    def _claimed(self, ahead_of: int | None) -> set[Key]:
        if ahead_of is None:
            return set()
        claims = (
            keys for who, keys in self._claims.items() if isinstance(who, str) or who < ahead_of
        )
        return {key for keys in claims for key in keys}

    def _size(self, keys: Collection[Key]) -> int:
        return size_of([self._held[key] for key in keys if key in self._held])
