"""The shipped sequences, and example cases, plans and benches."""
