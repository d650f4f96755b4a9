"""Containers of named arrays: NumPy, HDF5, netCDF, MATLAB and torch files."""
