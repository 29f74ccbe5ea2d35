"""Results in words: captions of figures, sentences about a run, and printed summaries."""
