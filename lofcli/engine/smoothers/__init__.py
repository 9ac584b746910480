"""The matrices W_h, with one module for each family. All follow the protocol in `base`."""
