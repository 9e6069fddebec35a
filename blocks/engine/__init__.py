"""From a schedule to numbers: the tick function, and the two engines that run it."""
