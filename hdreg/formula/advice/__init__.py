"""The ways in which data get misread, and what to tell the user."""
