"""What every part uses: names and units, files, time axes, lazy graphs and compilation."""
