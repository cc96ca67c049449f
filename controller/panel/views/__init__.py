"""What the tabs show. It imports `clicks` and what lies below that, and never the page around it."""
