"""Link Datasets: construction, geometry, checks and the reading of tables."""
