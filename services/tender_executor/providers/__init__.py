"""Where steps run. A provider knows nothing of the executor's queue or database."""
