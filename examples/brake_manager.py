"""The brake manager of brake-by-wire.toml: it shares the pedal's demand among the wheels.

ttp sim examples/brake-by-wire.toml --host "brake_manager=python3 examples/brake_manager.py"
ttp node examples/brake-by-wire.toml --node brake_manager --host "python3 examples/brake_manager.py"
"""

import json
import sys

WHEELS = ["front_left", "front_right", "rear_left", "rear_right"]
NEWTONS_PER_PERCENT = 300

travel = 0.0
members: list[str] = []

# A node sends no frame until all of its messages have a value.
print(json.dumps({"message": "diagnostics", "data": "00" * 32}))
for text in sys.stdin:
    line = json.loads(text)
    if line["kind"] == "membership":
        members = line["membership"]
    elif line["kind"] == "message" and line["message"] == "pedal_position":
        travel = min(line["signals"]["travel"]["value"], 100)
    elif line["kind"] == "turn":
        working = [wheel for wheel in WHEELS if wheel in members]
        share = travel * NEWTONS_PER_PERCENT / max(len(working), 1)
        forces = {wheel: share if wheel in working else 0 for wheel in WHEELS}
        print(json.dumps({"message": "brake_forces", "signals": forces}))
        print(json.dumps({"done": True}), flush=True)
