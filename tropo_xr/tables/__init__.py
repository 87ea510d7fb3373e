"""Any table that people save: its file, its layout, its titles and its cells.

`sources` is the way in. `sheets` turns a file into rows of text, `layout` finds the header and the
data among them, and `headers` recognises the titles. A `Table` then reads its columns in our units,
with the help of `numbers`, `coordinates` and `times`. The reader of each kind of table stands with
the package that uses it.
"""
