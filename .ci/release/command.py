"""Runs the released `ttp` beside the present one, on the released examples.

Fails if a command, flag or JSON key has gone, or if what the release wrote no longer fits.
"""

import json
import re
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

TELEGRAM = "--protocol safe-time --hex 00 --sender 1 --receiver 2 --sap 3"
FRAME = "--hex 0144cb0008000000000001000064f6b9 --seed 0x3c5fd7"


def run(*words: str | Path) -> str:
    done = subprocess.run(words, capture_output=True, text=True, timeout=300, check=False)
    if done.returncode not in (0, 1):
        sys.exit(f"{words} failed: {done.stderr}")
    return done.stdout


def keys(value: object, path: str) -> Iterator[str]:
    """Each key's path and type. Counts by name are data, and a null says nothing of the type."""
    if isinstance(value, dict) and not path.endswith(("reached", "faults", "_by_property")):
        for key, part in value.items():
            yield f"{path}.{key}"
            yield from keys(part, f"{path}.{key}")
    elif isinstance(value, list):
        for part in value:
            yield from keys(part, f"{path}[]")
    elif value is not None:
        yield f"{path}: {type(value).__name__}"


def flags(ttp: str) -> Iterator[str]:
    for command in re.findall(r"^  (\w+)  ", run(ttp, "--help").split("Options:")[0], re.M):
        usage = run(ttp, "help", command) if command != "help" else ""
        for flag, value in re.findall(r"^ +(?:-\w, )?(--[\w-]+)( <)?", usage, re.M):
            yield f"ttp {command} {flag}{' VALUE' if value else ''}"


def schedules(ttp: str, example: Path, out: Path) -> Iterator[str]:
    """A stored node fits only if a new image of it would be the same."""
    if "safe-time" in example.read_text():
        return
    run(ttp, "compile", example, "--out", out)
    # The release gave a design with shadows the seeds of the design without them.
    for image in [] if "shadow_for" in example.read_text() else out.glob("*.medl"):
        yield f"{example.name}: {image.name} is {image.read_bytes().hex()}"
    modules: dict[int, str] = {}
    item = r"^( *)pub (?:mod|const|static|fn) (\w+)"
    for indent, name in re.findall(item, (out / "cluster.rs").read_text(), re.M):
        modules = {depth: module for depth, module in modules.items() if depth < len(indent)}
        modules[len(indent)] = name
        yield f"{example.name}: generates {'::'.join(modules.values())}"


def datagram(ttp: str, example: Path, node: str, peer: str) -> Iterator[str]:
    """What a live node prints, and the part of its first datagram that is not a matter of time."""
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(1)
        address = f"{peer}=127.0.0.1:{listener.getsockname()[1]}"
        options = ["--peer", address, "--port", "19400", "--stretch", "20", "--duration", "1 s"]
        for line in map(
            json.loads, run(ttp, "node", example, "--node", node, *options).splitlines()
        ):
            if line["kind"] in ("started", "state", "stopped"):
                yield from keys(line, f"node {line['kind']}")
        packet = listener.recv(1024)
    yield f"{example.name}: a datagram is {packet[:12].hex()}, its age, and {packet[16:].hex()}"


def facts(ttp: str, released: str, examples: Path, scratch: Path) -> Iterator[str]:
    def answer(*words: str | Path) -> Iterator[str]:
        return keys(json.loads(run(ttp, *words, "--json")), str(words[0]))

    yield from flags(ttp)
    yield from answer("decode", *FRAME.split())
    yield from answer("decode", *TELEGRAM.split())
    for example in sorted(examples.glob("*.toml")):
        yield from answer("check", example)
        yield from answer("sim", example)
        yield from schedules(ttp, example, scratch / example.stem)
    for name in ("brake-by-wire", "engine-sensors", "etcs-stm"):
        example, capture = examples / f"{name}.toml", scratch / f"{name}.pcapng"
        yield from answer("campaign", example, "--runs", "5", "--beyond", "--out", scratch)
        run(released, "sim", example, "--pcap", capture)
        decoded = json.loads(run(ttp, "decode", capture, "--cluster", example, "--json"))
        yield from keys(decoded, "capture")
        yield from (f"{capture.name}: {k} is {v}" for k, v in decoded.items() if type(v) is int)
    yield from datagram(ttp, examples / "brake-by-wire.toml", "pedal", "front_left")


def main(released: str, present: str, examples: str) -> int:
    def of(ttp: str) -> set[str]:
        with tempfile.TemporaryDirectory() as scratch:
            return set(facts(ttp, released, Path(examples), Path(scratch)))

    promised = of(released)
    broken = sorted(promised - of(present))
    for fact in broken:
        print(f"no longer so: {fact[:200]}")
    print(f"Command and formats: {len(broken)} of {len(promised)} released facts are broken")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
