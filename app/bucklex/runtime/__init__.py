"""Private. The process itself: native libraries, MPI, signals, caches and clocks."""
