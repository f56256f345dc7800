"""The PLB-PINN: its training set, its training and its ONNX runtime."""
