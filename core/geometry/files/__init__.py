"""Points and outlines from users' files."""
