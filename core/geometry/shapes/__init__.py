"""The shapes that a domain can have. `registry` lists them by name, and builds one from its table."""
