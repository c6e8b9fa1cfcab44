"""Fracture toughness from one slow pull: K_Q, the K-R curve, J from the record, and J_Q."""
