"""Leave-one-out: each date's term, with what belongs to the date integrated out, and the score."""
