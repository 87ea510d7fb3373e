"""The batch that works out what a link lacks, its rules, and the predictions that are made with them."""
