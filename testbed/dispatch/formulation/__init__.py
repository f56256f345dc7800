"""The unit commitment model, without its security limits."""
