"""Random-forest ABC. scikit-learn grows the trees, which are then plain arrays that need it no more."""
