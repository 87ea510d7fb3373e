"""Link tables and exceedance tables, as people really save them."""
