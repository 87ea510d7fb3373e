"""Measures each case beside its baseline, and prints the table of docs/performance.md.

python -m benchmarks [WORD ...] runs the cases whose names hold one of the words. Each has a process of its own.
"""

import os
import platform
import subprocess
import sys

from .cases import CASES


def main(words: list[str]) -> None:
    if words[:1] == ["--one"]:
        for row in CASES[words[1]]():
            print(f"| {' | '.join(row)} |", flush=True)
        return
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores\n")
    print("| case | measured | baseline | result | target |\n|---|--:|--:|--:|---|", flush=True)
    for name in CASES:
        if not words or any(word in name for word in words):
            subprocess.run([sys.executable, "-m", "benchmarks", "--one", name], check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
