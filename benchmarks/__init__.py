"""Speed, memory and quality, measured against a baseline in the same run. See docs/development.md."""
