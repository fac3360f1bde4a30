"""What the jobs that compute, join and draw run, and what their scripts share."""
