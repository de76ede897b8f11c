"""Equipment with no public protocol, which an operator loads and starts."""
