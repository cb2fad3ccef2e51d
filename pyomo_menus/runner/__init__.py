"""Solves, audits and compares."""
