"""The steps that the algorithms are made of: arrays in, a small result out."""
