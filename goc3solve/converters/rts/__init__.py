"""The folder layout of RTS-GMLC, which Prescient, Egret and Sienna read too."""
