"""Where to run the simulator next, and the loop that runs it there."""
