"""The builders of W_h, one module per family, behind the protocol in `base`."""
