"""What people look at: the comparison sheet and the review page."""
