"""Kernels that rewrite binary messages as JSON for the scanner, by a program made from their schema."""
