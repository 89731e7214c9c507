"""Does what docs/tutorial.md says, in a fresh directory, and tests each protocol's new project.

A block after a line such as "Replace `FILE`:" changes that file. Each `$` line must end with the exit
status that its comment gives, or with 0, and print the lines that follow it, apart from `...`.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(
    r"(?:^(Replace|Write|Add to|Change) `(.+?)`:\n\n)?^```(\w+)\n((?s:.*?))^```", re.M
)


def run(command: str, shown: list[str]) -> None:
    print("$", command, flush=True)
    if command.startswith("cd "):
        return os.chdir(command[3:])
    status = int(command.partition("exit status ")[2] or 0)
    done = subprocess.run(
        ["bash", "-c", f"exec 2>&1; {command}"], stdout=subprocess.PIPE, text=True
    )
    missing = [line for line in shown if line != "..." and line.strip() not in done.stdout]
    if done.returncode != status or missing or re.search(r"^warning", done.stdout, re.M):
        sys.exit(f"{done.stdout}\nexit status {done.returncode}; not printed: {missing}")


def edit(verb: str, path: Path, text: str) -> None:
    if verb == "Add to":
        text = path.read_text() + text
    elif verb == "Change":
        lines = text.splitlines(keepends=True)
        old, new = ("".join(line[1:] for line in lines if line[0] == sign) for sign in "-+")
        if old not in path.read_text():
            sys.exit(f"{path} does not have:\n{old}")
        text = path.read_text().replace(old, new)
    path.write_text(text)


def main() -> None:
    os.environ["PATH"] = f"{Path(sys.argv[1]).resolve().parent}:{os.environ['PATH']}"
    os.environ["TTP"] = str(CHECKOUT)
    os.environ["CARGO_TARGET_DIR"] = str(CHECKOUT / "target/tutorial")
    blocks = BLOCK.findall((CHECKOUT / "docs/tutorial.md").read_text())
    with tempfile.TemporaryDirectory() as directory:
        os.chdir(directory)
        for verb, path, language, text in blocks:
            if verb:
                edit(verb, Path(path), text)
            elif language == "console":
                for entry in f"\n{text}".split("\n$ ")[1:]:
                    command, *shown = entry.splitlines()
                    run(command, shown)
        if len(list(Path("images").glob("*.uf2"))) != 6:
            sys.exit("the tutorial has not come to its six images")
        for protocol in ["ttp-c", "ttp-a", "safe-time"]:
            os.chdir(directory)
            run(f"ttp new {protocol} --protocol {protocol}", [])
            run(f"cd {protocol}", [])
            run("cargo test", ["test campaign ... ok", "test simulation ... ok"])
            run("cargo fmt --check && cargo clippy --all-targets -- -D warnings", [])
        os.chdir(CHECKOUT)
        host = f"brake_manager={sys.executable} examples/brake_manager.py"
        run(f"ttp sim examples/brake-by-wire.toml --host '{host}'", ["Every property held."])


main()
