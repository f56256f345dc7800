"""The RTS-GMLC test system."""
