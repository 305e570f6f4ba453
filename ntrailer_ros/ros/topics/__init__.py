"""Subscriptions and publishers, between messages and numbers."""
