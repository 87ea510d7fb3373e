"""What the last release gave for edits, climate files and commands. Later releases must give the same.

`python -m tests.released` adds the results of new cases to the JSON files here. It never replaces any.
The files hold predictions and invented climates, and no value of ITU's maps.
"""
