"""From formula text to terms and expressions."""
