"""The rules by which an agent runs its machines. No I/O: the executor and a replay share them."""
