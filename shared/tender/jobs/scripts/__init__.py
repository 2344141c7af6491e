"""SQL scripts, read into the tasks of a workflow. No row of the consumer's is read here.

A task is one SELECT. Its text stays as it was written, but for the names that it reads.
"""
