"""Running a step on another machine: its orders, and the program that follows them."""
