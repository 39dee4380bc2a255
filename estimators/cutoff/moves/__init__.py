"""What moving a cutoff would do: effects away from it, and a replay of the rule."""
