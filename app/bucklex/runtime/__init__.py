"""The process itself: native libraries, MPI, signals, child processes, the cache and the clock."""
