"""Fills .fuzz/corpus from the project's own files: `python .fuzz/seed.py PATH_TO_VIPS`."""

import base64
import gzip
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def add(target: str, contents: bytes) -> None:
    folder = ROOT / ".fuzz" / "corpus" / target
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"seed{len(list(folder.iterdir()))}").write_bytes(contents)


def main(vips: str) -> None:
    for path in [*ROOT.glob("models/*.vips"), *ROOT.glob("tests/**/*.vips")]:
        add("model", path.read_bytes())
    for path in ROOT.glob("docs/*.md"):
        for block in re.findall(r"```vips\n(.*?)```", path.read_text(), re.DOTALL):
            add("model", block.encode())
    for path in ROOT.glob("tests/data/*"):
        add("data", path.read_bytes())
        add("data", gzip.compress(path.read_bytes()))
    names = ["uptake.yaml", "uptake.xml", "conditions.tsv", "measurements.tsv", "observables.tsv", "parameters.tsv"]
    for place, name in enumerate(names):
        add("petab", b"\f" * place + (ROOT / "tests" / "petab" / name).read_bytes())
    with tempfile.TemporaryDirectory() as folder:
        model, fit = ROOT / ".fuzz" / "small.vips", Path(folder, "fit.json")
        for budget in ["40", "300", "1500"]:
            fit.unlink(missing_ok=True)
            options = ["--draws", "5", "--max-evals", budget]
            for command in [["ask", str(fit), "--model", str(model)], ["fit", str(model), "--save", str(fit)]]:
                subprocess.run([vips, *command, *options], capture_output=True, check=False)
                add("saved_fit", fit.read_bytes())
                add("saved_fit", base64.b64decode(json.loads(fit.read_text())["resume"]["state"]))
    for path in ROOT.glob("tests/formats/1_*.json"):
        add("saved_fit", path.read_bytes())
        add("saved_fit", base64.b64decode(json.loads(path.read_text())["optimizer"]["state"]))


if __name__ == "__main__":
    main(sys.argv[1])
