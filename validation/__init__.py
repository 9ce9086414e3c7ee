"""One script a paper: its figures beside ours."""
