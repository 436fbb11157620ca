"""The folder layout of RTS-GMLC, which Prescient and Egret read too."""
