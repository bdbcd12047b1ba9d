"""Transition tables: what each action may lead to in each state, and how they are filled."""
