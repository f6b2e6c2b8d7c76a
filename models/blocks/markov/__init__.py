"""The `markov` block: a belief over hidden states, moved by time and by evidence."""

from models.blocks.markov.spec import MarkovSpec

SPEC = MarkovSpec
