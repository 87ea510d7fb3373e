"""What follows when a result is edited and passed on."""
