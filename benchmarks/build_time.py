"""The processor time of `ricloc map build`, beside that of another checkout, such as the last release.

Each build runs in a process of its own, and the two checkouts take turns. Starting Python is counted for both.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from common import print_table, xfeat_weights

HERE = Path(__file__).resolve().parents[1]


def build(checkout: Path, scene: Path, frontend: str) -> tuple[float, float]:
    """Seconds of processor time, and the peak memory in megabytes."""
    weights = xfeat_weights() if frontend == "xfeat" else None
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as output:
        command = [sys.executable, "-m", "ricloc_core", "map", "build", str(scene.resolve() / "map")]
        command += ["--out", f"{scratch}/map", "--frontend", frontend]
        command += ["--set", f"xfeat.weights={weights}"] if weights else []
        # `python -m` looks in the current folder first, so that is the checkout that runs.
        with subprocess.Popen(command, cwd=checkout, stdout=output, stderr=output) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            output.seek(0)
            sys.exit(f"{checkout} failed to build {scene}:\n{output.read()}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def compare(other: Path, scene: Path, frontend: str, rounds: int) -> dict[str, Any]:
    runs = [(*build(other, scene, frontend), *build(HERE, scene, frontend)) for _ in range(rounds)]
    their_seconds, their_megabytes, seconds, megabytes = (median(column) for column in zip(*runs, strict=True))
    return {
        "scene": scene.name,
        "front end": frontend,
        "other CPU s": their_seconds,
        "this CPU s": seconds,
        "ratio": seconds / their_seconds,
        "other MB": round(their_megabytes),
        "this MB": round(megabytes),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the other checkout")
    parser.add_argument("scenes", nargs="+", type=Path, help="scene folders")
    parser.add_argument("--frontends", nargs="+", default=["features"])
    parser.add_argument("--rounds", type=int, default=1, help="builds of each kind, whose median is taken")
    options = parser.parse_args()
    if not (options.other / "ricloc_core" / "__main__.py").is_file():
        parser.error(f"{options.other} is not a checkout of this project")
    scenes = [scene for scene in options.scenes if scene.is_dir()]
    print_table([compare(options.other, s, name, options.rounds) for s in scenes for name in options.frontends])


if __name__ == "__main__":
    main()
