"""In the guest: runs each line of shell that comes over the serial port, and answers."""

import json
import subprocess
import time

with open("/dev/virtio-ports/shell", "r+b", buffering=0) as port:
    pending = b""
    while True:
        if not (piece := port.read(1 << 16)):  # The host is not connected.
            time.sleep(0.2)
        *lines, pending = (pending + piece).split(b"\n")
        for line in lines:
            request = json.loads(line)
            result = subprocess.run(
                ["bash", "-c", request["line"]], input=request["input"], text=True,
                errors="replace", stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
            )  # fmt: skip
            answer = memoryview(json.dumps([result.returncode, result.stdout]).encode() + b"\n")
            while answer:
                answer = answer[port.write(answer) :]
