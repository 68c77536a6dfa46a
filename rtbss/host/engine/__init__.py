"""Live runs: the real-time loop, its watchdog, and the commands that reach it."""
