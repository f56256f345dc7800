"""Run files: their layout, and NetCDF in and out."""
