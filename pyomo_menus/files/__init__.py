"""Readers and writers. They take files as people save them, and stop at anything ambiguous."""
