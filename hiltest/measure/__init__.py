"""Only for copies of the 0.1.0 `energization` sequence, which import from here."""
