"""The scikit-learn estimators. Private: import from the top level."""
