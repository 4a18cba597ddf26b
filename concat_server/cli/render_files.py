"""Works out which files a render reads and writes, and that none is both."""

import argparse
import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from concat_server.cli.words import AfterCorpus
from concat_server.config.presets.preset import Preset
from concat_server.corpus import paths
from concat_server.corpus.audio_writer import format_of
from concat_server.corpus.decoding.recognise import is_audio
from concat_server.corpus.outputs import FileSet, check_writable, is_ours
from concat_server.errors import ConcatError, UsageError
from concat_server.offline.cue_files import check_cue_name
from concat_server.offline.render_file import Results
from concat_server.system import durable
from concat_server.system.windows_files import is_device_name


class Job(NamedTuple):
    input: Path
    output: Path


def jobs_of(args: argparse.Namespace) -> list[Job]:
    """Moves to `args.corpus` the words that belong there, and sets `args.into` for a batch."""
    words = _own_words(args)
    if not args.into and len(words) > 1 and _is_folder(words[-1]):
        args.into = Path(words.pop())
    if args.into and words:
        return _batch([file for word in words for file in _inputs(word)], args.into, args.format)
    if len(words) < 2:
        raise UsageError(f"give {'an OUTPUT' if words else 'an INPUT and an OUTPUT'}")
    if len(words) > 2:
        raise UsageError(f"{len(words)} files are more than INPUT and OUTPUT; add --into FOLDER")
    if os.path.isdir(words[0]):
        raise UsageError(f"{words[0]} is a folder; to render what is in it, use --into FOLDER")
    return [Job(Path(words[0]), Path(words[1]))]


def stem_files(folder: Path, layers: Sequence[str]) -> dict[str, Path]:
    """Named so that any system can tell them apart, and open them."""
    files: dict[str, Path] = {}
    for layer in layers:
        name, taken = (
            layer + "_" * is_device_name(layer),
            {paths.folded(x.stem) for x in files.values()},
        )
        stems = (name + f" ({number})" * (number > 1) for number in itertools.count(1))
        files[layer] = folder / f"{next(x for x in stems if paths.folded(x) not in taken)}.wav"
    return files


def check_results(
    args: argparse.Namespace, results: Mapping[Job, Results], preset: Preset,
    others: Callable[[], FileSet],
) -> FileSet:  # fmt: skip
    """Refuses before any work is done. Gives the other presets' samples, if one is at risk."""
    jobs = [*results]
    try:
        if len(jobs) == 1:  # Of several, the others are still rendered.
            os.stat(jobs[0].input)
    except OSError as error:
        raise ConcatError(f"cannot read {jobs[0].input}: {error.strerror}") from error
    read = [*(job.input for job in jobs), *(sample.path for sample in preset.samples)]
    read += [example.path for answer in preset.answers or () for example in answer.examples]
    sources = FileSet([*read, *preset.documents, *filter(None, [args.config, args.automate])])
    outputs = [path for some in results.values() for path in some.paths]
    if args.plot and args.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ConcatError(f"cannot write {args.plot}: use the extension .png, .svg or .pdf")
    if args.cues:
        check_cue_name(args.cues)
    for job in jobs:
        format_of(job.output, args.bits)
    precious = others() if any(map(os.path.isfile, outputs)) else FileSet(())
    for place, path in enumerate(outputs):
        if path in sources or (path in precious and not is_ours(path)):
            raise ConcatError(f"writing {path} would overwrite the input or a corpus file")
        if place >= len(jobs) and path in FileSet(outputs[:place]):
            raise ConcatError(f"{path} is named for two results")
    for folder in filter(None, (args.into, args.stems)):
        try:
            durable.make_folder(folder)
        except OSError as error:
            raise ConcatError(f"cannot make the folder {folder}: {error.strerror}") from error
    for path in outputs:
        check_writable(path)
    return precious


def _own_words(args: argparse.Namespace) -> list[str]:
    """A shell turns `--corpus bees/*.wav in.wav out.wav` into one run of words."""
    words = [word for word in (args.input, args.output, *args.more) if word is not None]
    run = [word for word in words if isinstance(word, AfterCorpus)]
    lacking = (1 if args.into else 2) - (len(words) - len(run))
    if not run or lacking <= 0:
        more = run
    elif args.into or _is_folder(words[-1]):
        if os.path.isfile(args.corpus[-1]) and len(run) > lacking:
            raise UsageError("it is not clear where the corpus ends; put the inputs ahead of it")
        more = []
    else:
        more = run[: max(len(run) - lacking, 0)]
        last = Path(words[-1])
        if (
            more
            and words[-1] is run[-1]
            and os.path.isfile(last)
            and last.parent == Path(more[-1]).parent
        ):
            raise UsageError(f"{last} could be the OUTPUT or in the corpus; put --corpus last")
    args.corpus = args.corpus and [*args.corpus, *more]
    return [word for word in words if not any(word is other for other in more)]


def _is_folder(word: str) -> bool:
    return word.endswith(("/", os.sep)) or os.path.isdir(word)


def _inputs(word: str) -> list[Path]:
    """Patterns too, which Windows' shells pass on as they are."""
    place = Path(word)
    if os.path.isdir(place):
        found = [file for file in sorted(place.iterdir()) if file.is_file() and is_audio(file)]
    elif paths.is_pattern(word) and not os.path.exists(place):
        found = [file for file in paths.expand(place, set()) if is_audio(file)]
    else:
        return [place]
    if not found:
        raise ConcatError(f"no audio files in {word}")
    return found


def _batch(inputs: list[Path], folder: Path, suffix: str) -> list[Job]:
    jobs, taken = [], set()
    for file in dict.fromkeys(inputs):
        tails = (f"{f' ({n})' * (n > 1)}.{suffix.lstrip('.')}" for n in itertools.count(1))
        outputs = (durable.fitted(folder, file.stem, tail) for tail in tails)
        output = next(one for one in outputs if paths.folded(one.name) not in taken)
        taken.add(paths.folded(output.name))
        jobs.append(Job(file, output))
    return jobs
