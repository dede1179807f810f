"""An experiment's settings, and loading them from files and presets."""
