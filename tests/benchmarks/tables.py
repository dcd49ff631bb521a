def show(heads, rows):
    """Print a Markdown table, ready for the docs."""
    for row in (heads, ["---"] * len(heads), *rows):
        print(f"| {' | '.join(row)} |", flush=True)
    print()
