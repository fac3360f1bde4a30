"""Rare events by splitting: runs that make progress are copied, and share their weight."""
