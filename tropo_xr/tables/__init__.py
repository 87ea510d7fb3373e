"""Any table that people save: its file, its layout, its titles and its cells."""
