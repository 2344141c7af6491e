"""`price`, `plan` and `predict`: the commands that work from files, with no market."""
