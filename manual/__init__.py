"""What builds the manual: the reference pages, and the hooks of MkDocs."""
