import contextlib
import tempfile

from . import climate_files, commands, edits, references

for module in (edits, climate_files, commands):
    kind = module.__name__.rpartition(".")[2]
    results = references.read(kind)
    for case in module.CASES:
        if case not in results:
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                results[case] = module.result_of(case)
        references.write(kind, results)
