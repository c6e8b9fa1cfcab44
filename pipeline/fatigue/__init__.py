"""From load steps to cycles, growth curves, fitted laws and lives."""
