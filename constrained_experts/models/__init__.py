"""Trained policies as players. Only loading or asking a network needs stable-baselines3."""
