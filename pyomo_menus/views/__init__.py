"""Tables for the terminal, pictures, and the report."""
