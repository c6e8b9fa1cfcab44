"""Find cracks in a displacement field."""
