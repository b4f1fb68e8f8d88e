"""Layer growth: an inversion that needs no starting model, because it adds one interface at a time, in travel time.

method.py     one run: attempts, and the choice among them
plans.py      the starts and the settings for each kind of data
starts.py     what a start is. early_to_late, first_breaks, from_ridges and top_down are the others
loop.py       adding layers while they are justified, and moving or dropping them
moves.py      proposals for a new interface
settle.py     the way back into each layer's own ranges
unseen.py     plain values for what the data do not see
fitter.py     evaluating, refitting and comparing models
"""
