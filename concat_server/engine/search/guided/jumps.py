"""How a particle changes: one of its voices moves to the grain that the others most lack."""

import math
from typing import Annotated

from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.ranking import rank
from concat_server.engine.kernels.rng import Rng, chance
from concat_server.engine.kernels.simd import LANES, load, log, maximum, root, splat, store, total
from concat_server.engine.kernels.structs import Floats, Floats2D, SmallInts, Struct, aligned
from concat_server.engine.search.guided.candidates import CAPACITY, EMPTY, Candidates
from concat_server.engine.search.guided.note_cover import NoteCover, cover_notes, worth_to_notes
from concat_server.engine.search.guided.particle import Particle

BATCH = 5  # Particles that jump together, since the candidates' spectra are slow to fetch.
_SHORTLIST = 5
_NEEDED = 3.0  # How much more seldom the only grain on a note is picked to jump.
_LIFT = 8.0  # Added to scores, since only those above zero are ranked.


class Jumps(Struct):
    candidates: Candidates
    cover: NoteCover
    rng: Rng
    voices: Annotated[SmallInts, BATCH]  # For each place in the batch: the voice that jumps,
    others: Floats2D  # the other voices' mix,
    lacking: Floats2D  # what that lacks,
    roots: Floats2D  # the root of that,
    likeness: Floats2D  # and how like it each candidate is.
    shortlist: Annotated[SmallInts, _SHORTLIST]

    def __init__(self, candidates: Candidates, cover: NoteCover, rng: Rng) -> None:
        self.candidates, self.cover, self.rng = candidates, cover, rng
        self.others, self.lacking, self.roots = aligned(3, BATCH, len(candidates.floor))
        self.likeness = aligned(BATCH, CAPACITY)


@kernel
def leave_out(jumps: Jumps, place: int, particle: Particle, target: Floats) -> None:
    """Picks a voice to jump: more often a weak one."""
    candidates, members, shares = jumps.candidates, particle.members, particle.shares
    jumper, least, width, voices = 0, math.inf, len(target), candidates.knobs.voices
    for voice in range(voices):
        worth, entry = shares[voice] + 0.1, candidates.entries[members[voice]]
        if candidates.harmony.strictness and entry.notes:
            cover_notes(jumps.cover, members, voice)
            worth += _NEEDED * worth_to_notes(jumps.cover, entry)
        worth *= chance(jumps.rng) * (members[voice] != EMPTY)
        if worth < least:
            jumper, least = voice, worth
    for at in range(0, width, LANES):
        others, wanted = splat(0), load(target, at)
        for voice in range(voices):
            if voice != jumper:
                others += splat(shares[voice]) * load(candidates.rows, members[voice] * width + at)
        lacking = maximum(wanted - others, splat(0.02) * wanted)
        store(jumps.others, place * width + at, others)
        store(jumps.lacking, place * width + at, lacking)
        store(jumps.roots, place * width + at, root(lacking))
    jumps.voices[place] = jumper


@kernel
def compare(jumps: Jumps) -> None:
    """Every candidate with what each particle of the batch lacks."""
    candidates, roots, likeness = jumps.candidates, jumps.roots, jumps.likeness
    width = len(candidates.floor)
    for number in range(0, candidates.filled, 2):
        a = b = c = d = e = f = g = h = i = j = splat(0)
        for at in range(0, width, LANES):
            one = load(candidates.roots, number * width + at)
            other = load(candidates.roots, (number + 1) * width + at)
            v, w, x = load(roots, at), load(roots, width + at), load(roots, 2 * width + at)
            y, z = load(roots, 3 * width + at), load(roots, 4 * width + at)
            a, b, c, d, e = a + one * v, b + one * w, c + one * x, d + one * y, e + one * z
            f, g, h = f + other * v, g + other * w, h + other * x
            i, j = i + other * y, j + other * z
        likeness[0, number], likeness[0, number + 1] = total(a), total(f)
        likeness[1, number], likeness[1, number + 1] = total(b), total(g)
        likeness[2, number], likeness[2, number + 1] = total(c), total(h)
        likeness[3, number], likeness[3, number + 1] = total(d), total(i)
        likeness[4, number], likeness[4, number + 1] = total(e), total(j)


@kernel
def jump(jumps: Jumps, place: int, particle: Particle, target: Floats) -> bool:
    """Moves the voice to the most promising other candidate, if there is one."""
    candidates, members, shares = jumps.candidates, particle.members, particle.shares
    voices, jumper, scores = candidates.knobs.voices, jumps.voices[place], jumps.likeness[place]
    is_strict = candidates.harmony.strictness > 0
    if is_strict:
        cover_notes(jumps.cover, members, jumper)
    for number in range(candidates.filled):
        entry = candidates.entries[number]
        faults = entry.flaw + entry.discord + min(entry.replacement_cost, 0.0)
        score = scores[number] * (1 + 0.1 * chance(jumps.rng) - 0.4 * faults)
        if is_strict and entry.notes:
            score += worth_to_notes(jumps.cover, entry)
        scores[number] = max(score + _LIFT, 1.0)
    held = 1e-9
    scores[EMPTY] = 0
    for voice in range(voices):
        scores[members[voice]] = 0
        held += shares[voice] * (voice != jumper and members[voice] != EMPTY)
    rank(scores, candidates.filled, jumps.shortlist)
    best, chosen, chosen_share = -math.inf, -1, 0.0
    for number in jumps.shortlist:
        if number >= 0:
            entry = candidates.entries[number]
            promise, share = _try_with(jumps.others[place], held, candidates.rows[number], target)
            promise -= share * (entry.flaw + entry.replacement_cost + entry.discord)
            promise += worth_to_notes(jumps.cover, entry) if is_strict else 0.0
            if promise > best:
                best, chosen, chosen_share = promise, number, share
    if chosen >= 0:
        for voice in range(voices):
            shares[voice] *= (1 - chosen_share) / held * (members[voice] != EMPTY)
        members[jumper], shares[jumper] = chosen, chosen_share
    return chosen >= 0


@kernel
def _try_with(others: Floats, held: float, row: Floats, target: Floats) -> tuple[float, float]:
    """The target's log likelihood with `row` added to `others`, and the share that `row` earns."""
    share, tiny = min(max(1 - held, 0.0) + 0.1, 1.0), splat(1e-12)
    keep, give, running = splat((1 - share) / held), splat(share), splat(0)
    for at in range(0, len(target), LANES):
        added = give * load(row, at)
        running += load(target, at) * added / (keep * load(others, at) + added + tiny)
    share = min(total(running), 1.0)
    keep, give, running = splat((1 - share) / held), splat(share), splat(0)
    for at in range(0, len(target), LANES):
        running += load(target, at) * log(keep * load(others, at) + give * load(row, at) + tiny)
    return float(total(running)), share
