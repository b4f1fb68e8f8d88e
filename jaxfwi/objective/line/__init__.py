"""Shots along a line, over an earth in two dimensions."""
