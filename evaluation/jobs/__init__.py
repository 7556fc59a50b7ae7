"""Many tasks at once: workers, journals and output folders."""
