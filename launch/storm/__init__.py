"""The fault simulator."""
