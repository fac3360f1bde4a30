"""What is particular to each paper: settings, closed forms, claims and shared drawing."""
