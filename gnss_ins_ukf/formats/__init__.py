"""Readers and writers of files, byte streams and messages."""
