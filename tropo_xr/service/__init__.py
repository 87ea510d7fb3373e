"""From dB to service: link budgets, adaptive coding and modulation, and capacity."""
