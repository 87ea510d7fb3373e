"""The page of a coverage study: `page.py` assembles it from `tables.py` and `maps.py`."""
