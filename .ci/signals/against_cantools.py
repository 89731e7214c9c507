"""Imports DBC files, and compares what `ttp decode` makes of random bytes with cantools' values.

The files are the example, and random ones in Windows-1252 with CRLF.
"""

import json
import math
import random
import subprocess
import sys
import tempfile
from pathlib import Path

import cantools.database
from cantools.database.can import Database, Message

FILES = 8
MESSAGES = 12
SAMPLES = 5


def random_message(number: int, draw: random.Random) -> tuple[list[str], list[str]]:
    """A message with its signals, and the statements about them that follow all messages."""
    identifier, size = number + draw.choice([1, 0x98FE0000]), draw.choice([1, 3, 8, 8, 24, 64])
    lines = [f"BO_ {identifier} M{number}: {size} N{number % 3}"]
    after = [f'BA_ "GenMsgCycleTime" BO_ {identifier} {draw.choice([10, 20, 100])};']
    used: set[int] = set()
    for index in range(20):
        float_type = draw.choice([0, 0, 0, 0, 1, 2])
        bits = 32 * float_type or draw.choice([1, 2, 5, 8, 12, 64, draw.randint(1, 64)])
        first, big = draw.randrange(8 * size), draw.random() < 0.5
        taken = [(first + bit) ^ (7 if big else 0) for bit in range(bits)]
        if max(taken) >= 8 * size or used.intersection(taken):
            continue
        used.update(taken)
        sign = draw.choice("+-")
        scale, offset = draw.choice([1, 1, 0.1, -0.25, 3, 1e-05]), draw.choice([0, 0, -40, 0.5])
        unit = draw.choice(["", "°C", "µs", "€"])
        lines.append(
            f" SG_ S{index} : {taken[0]}|{bits}@{int(not big)}{sign} ({scale},{offset})"
            f' [0|0] "{unit}" N3'
        )
        if float_type:
            after.append(f"SIG_VALTYPE_ {identifier} S{index} : {float_type};")
        elif bits <= 2:
            after.append(f'VAL_ {identifier} S{index} 0 "geöffnet" {sign.strip("+")}1 "zu";')
    return lines, after


def random_file(seed: int) -> bytes:
    draw = random.Random(seed)
    messages = [random_message(number, draw) for number in range(MESSAGES)]
    lines = ['VERSION ""', "NS_ :", "BS_:", "BU_: N0 N1 N2 N3"]
    lines += [line for own, _ in messages for line in own]
    lines += ['BA_DEF_ BO_ "GenMsgCycleTime" INT 0 1000;']
    lines += [line for _, after in messages for line in after]
    return "\r\n".join([*lines, ""]).encode("cp1252")


def run(*words: str | Path) -> bytes:
    done = subprocess.run(words, capture_output=True, timeout=60, check=False)
    if done.returncode:
        sys.exit(f"{words} failed: {done.stderr.decode()}")
    return done.stdout


def same(ours: object, theirs: object) -> bool:
    if isinstance(theirs, float) and not math.isfinite(theirs):
        return ours is None
    if isinstance(ours, float) and isinstance(theirs, int | float):
        return math.isclose(ours, theirs, rel_tol=1e-15)
    return ours == theirs


def compare(ttp: str, cluster: Path, message: Message, draw: random.Random) -> int:
    """Returns how many values it has compared."""
    data, name = bytearray(draw.randbytes(message.length)), message.name
    if message.is_multiplexed():
        # The example's multiplexer is at the start, and has two values.
        data[0] = draw.randrange(2)
        name += f"_m{data[0]}"
    options = ["--message", name, "--hex", data.hex(), "--json"]
    ours = json.loads(run(ttp, "decode", "--cluster", cluster, *options))["signals"]
    raws = message.decode_simple(bytes(data), decode_choices=False, scaling=False)
    values = message.decode_simple(bytes(data), decode_choices=False)
    assert ours.keys() == raws.keys(), (name, ours, raws)
    for key, raw in raws.items():
        signal = message.get_signal_by_name(key)
        label = signal.choices.get(raw) if signal.choices and isinstance(raw, int) else None
        theirs = {
            "raw": raw,
            "value": values[key],
            "unit": signal.unit or None,
            "label": label and str(label),
        }
        if not all(same(ours[key][field], value) for field, value in theirs.items()):
            sys.exit(f"{name}.{key} in {data.hex()}: {ours[key]}, but cantools has {theirs}")
    return len(raws)


def main(ttp: str) -> None:
    files = [(Path("examples/body.dbc").read_bytes(), "utf-8")]
    files += [(random_file(seed), "cp1252") for seed in range(FILES)]
    count, draw = 0, random.Random(0)
    with tempfile.TemporaryDirectory() as scratch:
        dbc, cluster = Path(scratch, "in.dbc"), Path(scratch, "out.toml")
        for content, encoding in files:
            dbc.write_bytes(content)
            cluster.write_bytes(run(ttp, "import", dbc))
            run(ttp, "sim", cluster)
            database = cantools.database.load_file(dbc, encoding=encoding)
            assert isinstance(database, Database)
            for message in [message for message in database.messages if message.signals] * SAMPLES:
                count += compare(ttp, cluster, message, draw)
    assert count > 1000
    print(f"{count} values in {len(files)} DBC files are the same as cantools'")


if __name__ == "__main__":
    main(sys.argv[1])
