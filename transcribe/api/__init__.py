"""The public classes and functions: thin fronts that wrap and unwrap the internal records.

A front holds what points upward, such as plots and notebook views. No other package imports one.
"""
