"""Feasibility and z as the official evaluator computes them: a deliberate second copy of the physics."""
