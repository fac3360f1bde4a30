"""The papers' statements against our tables."""
