"""Reading and writing: users' text, YAML and numbers, Parquet and printed answers. It knows no model."""
