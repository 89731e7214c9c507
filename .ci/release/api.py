"""Fails if something that a program could rely on in the released libraries no longer holds.

Each side's rustdoc JSON becomes a set of facts about public paths. Re-exports are followed from
crate to crate, and a type is named by its released path, so an item is free to move.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Json = Any
Key = tuple[str, int]  # A crate, and an item's id in it.
UNSTABLE_TRAITS = {"Freeze", "UnsafeUnpin", "StructuralPartialEq"}


def kind_of(item: Json) -> tuple[str, Json]:
    ((kind, inner),) = item["inner"].items()
    return kind, inner


class Api:
    def __init__(self, directory: Path) -> None:
        self.packages = json.loads((directory / "metadata.json").read_text())["packages"]
        files = (directory / "doc").glob("*.json")
        self.crates: dict[str, Json] = {file.stem: json.loads(file.read_text()) for file in files}
        self.defined: dict[str, Key] = {
            f"{entry['kind']} {entry['path']}": (crate, int(number))
            for crate, document in self.crates.items()
            for number, entry in document["paths"].items()
            if entry["crate_id"] == 0
        }
        # Each public path, with the item's kind. An item of an outside crate is only a name.
        self.paths: dict[str, Key | str] = {}
        for crate, document in self.crates.items():
            self.walk(crate, (crate, document["root"]))
        self.names: dict[Key | str, str] = {}

    def item(self, key: Key) -> Json:
        return self.crates[key[0]]["index"].get(str(key[1]))

    def resolve(self, crate: str, number: int) -> Key | str:
        entry = self.crates[crate]["paths"].get(str(number))
        if entry is None or entry["crate_id"] == 0:
            return crate, number
        outside: str = f"{entry['path'][0]}::{entry['path'][-1]}"
        return self.defined.get(f"{entry['kind']} {entry['path']}", outside)

    def walk(self, path: str, key: Key | str) -> None:
        if isinstance(key, str) or self.item(key) is None:
            self.paths[f"{path} (outside)"] = key
            return
        kind, inner = kind_of(self.item(key))
        self.paths[f"{path} ({kind})"] = key
        for number in inner["items"] if kind == "module" else []:
            child = self.item((key[0], number))
            use = child["inner"].get("use")
            if use is None:
                self.walk(f"{path}::{child['name']}", (key[0], number))
            elif use["id"] is not None:
                name = path if use["is_glob"] else f"{path}::{use['name']}"
                self.walk(name, self.resolve(key[0], use["id"]))

    def name_items_as_in(self, release: "Api") -> None:
        for path in sorted(self.paths.keys() & release.paths.keys(), key=lambda p: (len(p), p)):
            self.names.setdefault(self.paths[path], path.split()[0])

    def text(self, crate: str, value: Json) -> str:
        """A type or signature, without what a caller cannot see: ids and names of lifetimes."""
        if isinstance(value, list):
            return f"[{' '.join(self.text(crate, part) for part in value)}]"
        if not isinstance(value, dict):
            return "'_" if str(value).startswith("'") and value != "'static" else str(value)
        if "id" in value and "path" in value:
            key = self.resolve(crate, value["id"])
            name = self.names.get(key, key if isinstance(key, str) else "private")
            value = {name: value["args"] or True}
        if "inputs" in value and "is_c_variadic" in value:
            value = value | {"inputs": [kind for _name, kind in value["inputs"]]}
        parts = (f"{key}={self.text(crate, part)}" for key, part in value.items() if part)
        return f"({' '.join(parts)})"

    def facts(self) -> set[str]:
        facts = {f"{p['name']} has feature {f}" for p in self.packages for f in p["features"]}
        facts |= {f"{path} exists" for path in self.paths}
        for key, path in self.names.items():
            if not isinstance(key, str) and self.item(key) is not None:
                facts.update(self.describe(path, key))
        # A path must go on leading to the same item as the others that did.
        return facts | {f"{path} is {self.names.get(key)}" for path, key in self.paths.items()}

    def describe(self, path: str, key: Key) -> Iterator[str]:
        crate, item = key[0], self.item(key)
        kind, inner = kind_of(item)
        if kind == "struct_field":
            inner = {"type": inner}
        elif not isinstance(inner, dict):
            inner = {}
        shape = {part: inner.get(part) for part in ("generics", "sig", "type", "bounds")}
        yield f"{path} is a {kind} {self.text(crate, shape)}"
        if header := inner.get("header"):
            yield f"{path} has {self.text(crate, header | {'is_const': False})}"
            yield from [f"{path} is const"] if header["is_const"] else []
        if inner.get("is_dyn_compatible"):
            yield f"{path} can be a trait object"

        members, complete = members_of(kind, inner)
        names = {number: self.item((crate, number))["name"] for number in members}
        for number, name in names.items():
            yield from self.describe(f"{path}::{name}", (crate, number))
        if complete and "non_exhaustive" not in str(item["attrs"]):
            yield f"{path} has exactly the parts {sorted(names.values())}"
        if kind == "trait" and "private" not in self.text(crate, inner["bounds"]):
            required = [names[n] for n in members if is_required(self.item((crate, n)))]
            yield f"{path} requires exactly {sorted(required)}"

        for number in inner.get("impls", []):
            _, block = kind_of(self.item((crate, number)))
            if block["trait"] is None:
                for member in block["items"]:
                    name = self.item((crate, member))["name"]
                    yield from self.describe(f"{path}::{name}", (crate, member))
            elif not (block["blanket_impl"] or block["is_negative"]):
                trait = self.text(crate, block["trait"])
                if block["trait"]["path"] not in UNSTABLE_TRAITS and "private" not in trait:
                    yield f"{self.text(crate, block['for'])} implements {trait}"


def members_of(kind: str, inner: Json) -> tuple[list[int], bool]:
    """An item's public fields, variants or methods, and whether a program can list them all."""
    if kind == "enum":
        return inner["variants"], not inner["has_stripped_variants"]
    if kind == "trait":
        return inner["items"], False
    if kind not in ("struct", "variant"):
        return [], False
    if isinstance(inner["kind"], str):
        return [], True
    (fields,) = inner["kind"].values()
    if isinstance(fields, list):
        return [field for field in fields if field is not None], None not in fields
    return fields["fields"], not fields["has_stripped_fields"]


def is_required(item: Json) -> bool:
    kind, inner = kind_of(item)
    return not inner[{"function": "has_body", "assoc_type": "type", "assoc_const": "value"}[kind]]


def main(released: str, present: str) -> int:
    old, new = Api(Path(released)), Api(Path(present))
    old.name_items_as_in(old)
    new.name_items_as_in(old)
    promised = old.facts()
    broken = sorted(promised - new.facts())
    for fact in broken:
        print(f"no longer so: {fact}")
    print(f"API: {len(broken)} of {len(promised)} released facts are broken")
    return 1 if broken or not old.crates else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
