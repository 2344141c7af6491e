"""Delta and Iceberg tables. Their libraries say which files and rows make up a version."""
