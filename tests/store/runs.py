"""Small runs, and ways to cut a write off and to see what it changed."""

from pathlib import Path

import pytest

import tropo_xr as tx
from tropo_xr.synthesis.run import recover_run


class CutOffError(Exception):
    pass


def make(links, duration="3h", **options):
    """With only the variables that its recipe needs, since each takes a store two files."""
    run = tx.synthesize(
        links, duration, **{"seed": 1, "variables": "total", "chunks": {"time": 2048}} | options
    )
    needed = recover_run(run).recipe.columns
    return run.drop_vars(
        [name for name, v in run.data_vars.items() if name not in needed and "time" not in v.dims]
    )


def stamps(path):
    return {file: file.stat().st_mtime_ns for file in Path(path).glob("*/c/**/*") if file.is_file()}


def snapshot(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def write_part(dataset, path, chunks=2, **options):
    def progress(done, total):
        if done >= chunks:
            raise CutOffError

    with pytest.raises(CutOffError):
        tx.write(dataset, path, progress=progress, **options)


def flip(content):
    at = len(content) * 2 // 3
    return content[:at] + bytes([content[at] ^ 4]) + content[at + 1 :]
