"""Self-contained HTML pages with plots. It imports none of the other tools."""
