"""Inlets that are given by their flow rate, with the developed profile of their own shape."""
