"""What is decided before any shot: the methods, the schedule, and the observables."""
