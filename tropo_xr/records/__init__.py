"""Reads a user's climate records: CF grids and stations, GeoTIFF, and one place's table.

There is one reader. It works in four steps, and leaves the values in their files:

1. `formats` opens each file, pattern or archive as a Dataset (`one_place` does so for tables).
2. `reader` picks out the rainfall and the temperature, and sorts the files by member (`ensembles`).
3. `joining` makes one `RecordVariable` of the files that belong together.
4. `RecordField.of` interprets its time axis (`times`) and its places (`places`). `climate_field`
   goes on to convert its units (`rainfall`) and to find the dimensions of its members.

Three views then read a `RecordField` at the points around some links:

- `user_maps` takes means over the years, for `maps=`.
- `monthly` takes each month, for `seasons=`.
- `hourly` takes each step of rain, for `replay=`.

Whatever is known of a record apart from its array, from its files or from the user, is a field of
`RecordVariable`, and takes effect in step 4.
"""
