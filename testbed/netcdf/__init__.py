"""The one way to the netCDF library, which is safe neither in threads nor on a damaged file."""
