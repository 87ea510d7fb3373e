"""What every part uses: names and units, spellings, safe files, the time axis, lazy graphs and
compilation."""
