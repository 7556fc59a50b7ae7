"""The 1 kHz control loop, in a process of its own, and its watchdog."""
