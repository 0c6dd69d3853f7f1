"""The edge where users' arrays, pandas and xarray objects become plain checked arrays."""
