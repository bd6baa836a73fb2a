"""The game itself: its players, its rules, its score and its referee."""
