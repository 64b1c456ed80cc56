"""Threads, memory, levels and kept factors. No statistics."""
