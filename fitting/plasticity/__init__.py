"""Crack-tip fields beyond elasticity: deformation plasticity and the HRR field, in mm and MPa."""
