"""What a large corpus costs: `python -m benchmarks.corpus FOLDER`, on Linux with jackd.

The larger cases are made from FOLDER: ten links to each file, and the files cut into 20,000.
It needs free disk for about 20 times FOLDER, and leaves nothing behind.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile

from concat_server import sounds
from concat_server.corpus.audio_files import convert_rate, read_audio
from concat_server.corpus.sources import Source, find_samples
from tests.support.daemon import COMMAND, Daemon, run
from tests.support.jack import JackServer
from tests.support.waiting import until

MONO = ("--set", "stereo=mono")


def memory_mb(pid: int, field: str) -> float:
    """A field of the kernel's memory summary, added up over a process and its children."""
    total = 0.0
    with suppress(OSError):
        lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
        total = sum(int(x.split()[1]) for x in lines if x.startswith(f"{field}:")) * 1024 / 1e6
        for listing in Path(f"/proc/{pid}/task").glob("*/children"):
            total += sum(memory_mb(int(child), field) for child in listing.read_text().split())
    return total


def show(label: str, figure: str, goal: str = "") -> None:
    print(f"{label:44} {figure}{f'  (goal: {goal})' if goal else ''}", flush=True)


def analyse(folder: Path, rate: int) -> tuple[float, float]:
    """Seconds and peak private megabytes, into an empty cache."""
    words = [*COMMAND, "prepare", str(folder), "--rate", str(rate), *MONO]
    started, peak = time.monotonic(), 0.0
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, memory_mb(process.pid, "Anonymous"))
            time.sleep(0.05)
    assert process.returncode == 0, f"{' '.join(words)} failed"
    return time.monotonic() - started, peak


def hop_ms(folder: Path, target: Path) -> float:
    result = run("render", target, target.with_name("out.wav"), "--corpus", folder, "--json", *MONO)
    assert result.returncode == 0, result.stderr
    return float(json.loads(result.stdout)["hop_ms_mean"])


def linked(files: list[Path], folder: Path, copies: int) -> Path:
    folder.mkdir()
    for copy in range(copies):
        for number, file in enumerate(files):
            (folder / f"{copy}-{number}{file.suffix}").symlink_to(file)
    return folder


def chopped(files: list[Path], folder: Path, count: int) -> Path:
    """In ten subfolders, each of which has a tenth of every file."""
    for number, file in enumerate(files):
        sound, rate = read_audio(file)
        for piece, part in enumerate(np.array_split(sound, -(-count // len(files)))):
            (path := folder / str(piece % 10) / f"{number}-{piece}.wav").parent.mkdir(
                parents=True, exist_ok=True
            )
            with path.open("wb") as out:  # Given a name, soundfile would sync each file.
                soundfile.write(out, part, rate, "PCM_16", format="WAV")
    return folder


def on_stage(folder: Path, scratch: Path, target: Path, server: JackServer) -> None:
    presets = {
        "large": f"corpus: {json.dumps(str(folder))}\nparams: {{stereo: mono}}",
        "small": "corpus: builtin:mallets\nparams: {window: 1024}",
        "cold": "extends: large\nparams: {window: 4096}",
    }
    for name, text in presets.items():
        (scratch / f"{name}.yaml").write_text(text)
    words = ["--presets", scratch, "--preset", "large", "--no-connect", "--loop", target]
    with Daemon(*words, server=server):
        pass  # Any compiling happens here.
    starts = []
    for _ in range(3):
        started = time.monotonic()
        with Daemon(*words, server=server) as daemon:
            starts.append(time.monotonic() - started)
            time.sleep(1)
            fields = ("Pss", "Pss_Shmem", "Rss")
            resident, shared, summed = (memory_mb(daemon.process.pid, field) for field in fields)
    show("From cache, launch to sound", f"{statistics.median(starts):.2f} s", "3 s")
    show("Resident, all processes", f"{resident:.0f} MB", "1000 MB")
    show("  of which shared memory, mostly jackd's", f"{shared:.0f} MB")
    show("  with shared pages counted in each", f"{summed:.0f} MB")

    (rig := scratch / ".rig.yaml").write_text("set_list: [large, small]")
    with Daemon(*words, "--config", rig, server=server) as daemon:
        delays = [swap_ms(daemon, name) for name in ("small", "large") * 10]
        figure = f"median {statistics.median(delays):.0f} ms, worst {max(delays):.0f} ms"
        show("Preloaded preset, message to crossfade", figure, "50 ms")

        def count() -> np.ndarray:
            return np.array([daemon.ask("status/dropouts"), daemon.ask("status/xruns")])

        before, started = count(), time.monotonic()
        daemon.send("preset", "cold")
        until(lambda: daemon.ask("preset") == "cold", "the analysis")
        time.sleep(0.5)
        busy, seconds = count(), time.monotonic() - started
        time.sleep(seconds)
        for label, (dropouts, xruns), goal in (
            (f"While analysing and paging in, {seconds:.0f} s", busy - before, "no dropout"),
            ("  as long again, idle", count() - busy, ""),
        ):
            show(label, f"{dropouts} dropouts, {xruns} xruns", goal)

        daemon.send("sample", 1)
        time.sleep(10)
        files, started = daemon.ask("status/files"), time.monotonic()
        daemon.send("sample", 0)
        until(lambda: daemon.ask("status/files") > files, "the take")
        show("A 10 s live take, stop to crossfade", f"{time.monotonic() - started:.2f} s", "1 s")


def swap_ms(daemon: Daemon, name: str) -> float:
    """The presets' windows differ, and the engine reports its new latency as the fade begins."""
    until(lambda: daemon.ask("status/preloaded"), "the preload")
    time.sleep(0.4)
    before, started = daemon.ask("status/latency_ms"), time.monotonic()
    daemon.send("preset", name)
    while daemon.ask("status/latency_ms") == before:
        assert time.monotonic() - started < 30, daemon.log
        time.sleep(0.002)
    return 1000 * (time.monotonic() - started)


def refusal(folder: Path, scratch: Path, budget_mb: float, server: JackServer) -> None:
    (rig := scratch / ".rig.yaml").write_text(f"library: {{memory_mb: {budget_mb}}}")
    started = time.monotonic()
    words = ("--config", rig, "--corpus", folder, "--no-connect", *MONO)
    with Daemon(*words, server=server, wait=False) as daemon:
        assert daemon.process.wait(120) == 1, daemon.log
        show("Over the budget, refused in", f"{time.monotonic() - started:.1f} s")
        print(f"  {daemon.log.splitlines()[-1]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--files", type=int, default=20_000, help="how many small files")
    parser.add_argument("--rate", type=int, default=48_000, help="the engine's, in Hz")
    args = parser.parse_args()
    rate = args.rate
    folder = args.folder.absolute()
    files = [sample.path for sample in find_samples([Source(str(folder))])]
    with tempfile.TemporaryDirectory() as name, JackServer(rate, 256, patient=False) as server:
        scratch = Path(name)
        os.environ["XDG_CACHE_HOME"] = str(cache := scratch / "cache")
        os.environ["XDG_STATE_HOME"] = str(scratch / "state")
        (scratch / "target").mkdir()
        # At the engine's rate, so that `render` plays the corpus that `prepare` analysed.
        loop, loop_rate = read_audio(sounds.ensure("loop", scratch / "target"))
        soundfile.write(
            target := scratch / "target/in.wav", convert_rate(loop, loop_rate, rate), rate
        )

        seconds, peak = analyse(folder, rate)
        show("First analysis", f"{seconds:.1f} s, {peak:.0f} MB private", "20 s, 500 MB")
        size_mb = sum(path.stat().st_size for path in cache.rglob("samples/*")) / 1e6
        on_stage(folder, scratch, target, server)
        hop = hop_ms(folder, target)
        show("A hop", f"{hop:.2f} ms")

        def compare(label: str, case: Path, base_s: float, goal: str) -> None:
            case_s, peak = analyse(case, rate)
            figure = f"{case_s:.1f} s, {case_s / base_s:.1f} times, {peak:.0f} MB private"
            show(f"{label}: first analysis", figure, goal)
            show(f"{label}: a hop", f"{hop_ms(case, target) / hop:.2f} times", "1.5 times")

        shutil.rmtree(cache)
        tenfold = linked(files, scratch / "tenfold", 10)
        refusal(tenfold, scratch, max(2 * size_mb, 1), server)
        compare("Ten times the audio", tenfold, seconds, "10 times")
        shutil.rmtree(cache)
        small = chopped(files, scratch / "small", args.files)
        tenth_s, _ = analyse(small / "0", rate)
        show(f"{args.files // 10} small files: first analysis", f"{tenth_s:.1f} s")
        shutil.rmtree(cache)
        compare(f"{args.files} small files", small, tenth_s, "10 times")


if __name__ == "__main__":
    main()
