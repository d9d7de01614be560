"""The health model on the warehouse. It reads the table `evidence`, and never the lake."""
