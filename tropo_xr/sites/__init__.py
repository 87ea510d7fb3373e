"""Link Datasets, and the batch that works out whatever a link lacks."""
