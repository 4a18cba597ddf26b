"""Times the sound's return after each fault, on a real jackd. Linux only.

python -m benchmarks.recovery [--absence 4]
"""

import argparse
import json
import os
import signal
import sys
import time

from tests.support.daemon import Daemon
from tests.support.jack import JackServer
from tests.support.processes import stop
from tests.support.waiting import until

ALLOWED_S, NOTICED_S = 3.0, 6.0


def pull_a_card(absence_s: float) -> tuple[float, float]:
    """Seconds until `waiting`, and until the sound is back. A JACK client stands in for a card."""
    import jack

    peaks = [0.0]

    def plug_in() -> jack.Client:
        card = jack.Client("card", servername=server.name, no_start_server=True)
        port, _ = card.inports.register("in"), card.outports.register("out")
        card.set_process_callback(lambda _: peaks.append(abs(port.get_array()).max()))
        card.activate()
        return card

    words = ("--backend", "portaudio", "--output", "card")
    with JackServer(patient=False) as server:
        card = plug_in()
        with Daemon(*words, server=server, command="demo") as daemon:
            until(lambda: peaks[-1] > 0, "the sound")
            card.close()
            gone_s = time.monotonic()
            daemon.await_state("waiting")
            waiting_s = time.monotonic() - gone_s
            time.sleep(absence_s)
            peaks.append(0.0)
            back_s = time.monotonic()
            with plug_in():
                until(lambda: peaks[-1] > 0, "the sound's return")
                return round(waiting_s, 2), round(time.monotonic() - back_s, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--absence", type=float, default=4, help="seconds without the device")
    absence_s, back_s = parser.parse_args().absence, {}
    with JackServer(patient=False) as server, Daemon(server=server, command="demo") as daemon:
        daemon.send("fit", 0.7)  # Ends the demo's tour of the presets.

        def time_return(fault: str, since_s: float) -> None:
            until(lambda: daemon.ask("status/recoveries") > len(back_s), fault)
            back_s[fault] = round(time.monotonic() - since_s, 2)
            time.sleep(1)

        os.kill(daemon.spawned()[0], signal.SIGKILL)
        time_return("crash", time.monotonic())
        faults = {"restart": 48_000, "new_rate_first_time": 44_100, "known_rate": 48_000}
        for fault, rate in faults.items():
            stop(server.process)
            time.sleep(absence_s)
            server.rate, since_s = rate, time.monotonic()
            server.start()
            time_return(fault, since_s)
        server.process.send_signal(signal.SIGSTOP)
        time.sleep(6 + absence_s)
        server.process.send_signal(signal.SIGCONT)
        time_return("stall", time.monotonic())
    waiting_s, back_s["portaudio_card"] = pull_a_card(absence_s)
    print(json.dumps({**back_s, "portaudio_card_missed_after": waiting_s}))
    # At a new rate the corpus is analysed, which takes as long as it is large.
    late = [fault for fault, s in back_s.items() if s > ALLOWED_S and "first" not in fault]
    late += ["noticing that the card went"] * (waiting_s > NOTICED_S)
    sys.exit(f"too slow: {', '.join(late)}" if late else 0)


if __name__ == "__main__":
    main()
